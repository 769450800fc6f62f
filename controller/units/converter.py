"""The converter between an AC and a DC bus."""

from typing import Literal

from controller.quantities import Amount, Fraction, Positive
from controller.units.base import BaseUnit


class Converter(BaseUnit):
    """Joins the two buses. Its power is measured on the AC side, positive from DC to AC."""

    kind: Literal["converter"]
    rated_kw: Positive
    """The most it can pass, on the AC side."""
    efficiency: Fraction = 1
    """The share of power that comes through, either way."""
    grid_forming: bool = False
    """It sets an island's voltage and frequency."""
    buffer_s: Amount = 0
    """As the former, how long it carries the load by itself. No load is shed for a shorter shortfall."""

    def to_ac_kw(self, dc_kw: float) -> float:
        return dc_kw * self.efficiency if dc_kw > 0 else dc_kw / self.efficiency

    def to_dc_kw(self, ac_kw: float) -> float:
        return ac_kw / self.efficiency if ac_kw > 0 else ac_kw * self.efficiency
