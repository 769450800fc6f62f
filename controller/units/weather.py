"""A weather station."""

from typing import Literal

from controller.units.base import BaseUnit
from controller.units.traits import Look


class Weather(BaseUnit):
    needed_points = ()
    look = Look("Weather", "M7 19a4.5 4.5 0 0 1-.5-9 6 6 0 0 1 11.5 1 4 4 0 0 1-.5 8z", place=130)

    kind: Literal["weather"]
