"""A weather station."""

from typing import Literal

from controller.units.base import BaseUnit


class Weather(BaseUnit):
    kind: Literal["weather"]
