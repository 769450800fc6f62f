"""The site's physics in time."""

from simulators.plant.plant import Plant

__all__ = ["Plant"]
