"""The converter between an AC and a DC bus."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from controller.quantities import Amount, Fraction, Positive
from controller.units.base import BaseUnit
from controller.units.traits import Look
from controller.units.watched import AT_RISK, BELOW, ELECTRONICS_AT_RISK_S, Limit, overload

if TYPE_CHECKING:
    from controller.planning.optimise.model import Model
    from controller.site import Site


class Converter(BaseUnit):
    """Joins the two buses. Its power is measured on the AC side, positive from DC to AC."""

    passive, reverse_key = True, "rated_kw"
    look = Look("Converter", "M3 3h18v18H3zM3 21 21 3M6 7h5M6 10h5M13 16q1.25-3 2.5 0t2.5 0", place=120)

    kind: Literal["converter"]
    rated_kw: Positive
    """The most it can pass, on the AC side."""
    efficiency: Fraction = 1
    """The share of power that comes through, either way."""
    grid_forming: bool = False
    """It sets an island's voltage and frequency."""
    buffer_s: Amount = 0
    """How long it carries the load by itself while it forms the grid. A shorter shortfall sheds nothing."""

    @property
    def has_power(self) -> bool:
        return True

    def to_ac_kw(self, dc_kw: float) -> float:
        return dc_kw * self.efficiency if dc_kw > 0 else dc_kw / self.efficiency

    def to_dc_kw(self, ac_kw: float) -> float:
        return ac_kw / self.efficiency if ac_kw > 0 else ac_kw * self.efficiency

    def watched_limits(self, site: "Site") -> Iterator[Limit]:
        limit = overload(self.rated_kw, "passes", "switch off load, or limit the sources")
        limit = limit._replace(at_risk=AT_RISK * self.rated_kw, at_risk_s=ELECTRONICS_AT_RISK_S)
        yield from (limit, limit._replace(way=BELOW, bound=-self.rated_kw))

    def plan(self, model: "Model", name: str) -> None:
        to_ac = model.power("ac", 1.0, model.nudge, self.rated_kw)
        to_dc = model.power("ac", -1.0, model.nudge, self.rated_kw)
        model.programme.add(model.buses["dc"], to_ac, -1 / self.efficiency)
        model.programme.add(model.buses["dc"], to_dc, self.efficiency)
        model.two_way(name, "converter", to_ac, to_dc)
