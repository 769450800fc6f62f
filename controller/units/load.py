"""A load, which is served or shed as a whole."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from controller.quantities import Amount, Positive
from controller.units.base import BaseUnit, Setpoints
from controller.units.models import Demand
from controller.units.traits import Look, Variation
from controller.units.watched import Limit, overload

if TYPE_CHECKING:
    from controller.planning.optimise.model import Model
    from controller.site import Site


class Load(BaseUnit):
    sign, steered_by, switched_by = -1, "connect", "connect"
    passive, needed_points = True, ()
    look = Look("Loads", "M3 11l9-8 9 8M5 9.5V21h14V9.5M10 21v-6h4v6", ("#37424f", "#d5dde6"), place=80)

    kind: Literal["load"]
    unserved_cost_per_kwh: Amount = 0
    """The cost of going without. The cheapest load is shed first."""
    rated_kw: Positive | None = None
    """The most it draws."""
    demand: Demand | None = None
    """What it uses, for simulations whose series does not say."""
    min_run_s: Amount = 0
    """Once restored, it is shed only after every other load for this long."""
    min_off_s: Amount = 0
    """Once shed it stays off this long."""

    @property
    def size(self) -> None:
        return None

    @property
    def variation(self) -> Variation:
        return Variation("temperature_c", day_memory=0.88, drought_share=1.3)

    def watched_limits(self, site: "Site") -> Iterator[Limit]:
        if self.rated_kw:
            yield overload(self.rated_kw, "draws", "switch something off, or correct rated_kw")

    def plan(self, model: "Model", name: str) -> None:
        shed = model.power(model.bus_of(name), 1.0, model.terms.shed_prices[name], model.given_kw[name])
        model.flows[name] = [(shed[model.path], -1.0)]

    def shutdown_setpoints(self, last: Setpoints, *, needed: bool) -> Setpoints:
        """One whose relay has tripped has no last set-points, and gets none."""
        return {"connect": float(self.on_stop != "off")} if last and not needed else last
