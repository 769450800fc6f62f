"""A load, which is served or shed as a whole."""

from typing import Literal

from controller.quantities import Amount, Positive
from controller.units.base import BaseUnit, Setpoints
from controller.units.models import Demand


class Load(BaseUnit):
    sign, steered_by = -1, "connect"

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

    def shutdown_setpoints(self, last: Setpoints, *, needed: bool) -> Setpoints:
        """One whose relay has tripped has no last set-points, and gets none."""
        return {"connect": float(self.on_stop != "off")} if last and not needed else last
