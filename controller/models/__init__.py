"""The physics of sources and stores, as plain numpy functions."""

from controller.models.available import available_kw, weather_needed

__all__ = ["available_kw", "weather_needed"]
