"""Where a live site's weather forecasts and prices come from."""

from controller.planning.feeds.feeds import Feeds

__all__ = ["Feeds"]
