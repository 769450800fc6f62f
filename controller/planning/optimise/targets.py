"""The charge that an owner wants in the batteries: a storm reserve, and a full charge now and then."""

from dataclasses import dataclass

import numpy as np

from controller.models.arrays import Floats
from controller.planning.optimise.terms import Terms
from controller.planning.problem import Outlook, State
from controller.planning.timeseries import DAY_S, PLAN_S
from controller.site import Site
from controller.units import Battery

_EARLY_S = DAY_S  # how long before it is due a full charge may be placed
_WORTH = 0.5  # of the cheapest load's shedding price: no load goes dark to meet a charge target


@dataclass(frozen=True)
class Floor:
    """By step: the charge target at its end, and the price of each kWh that is missing."""

    pct: Floats
    price: Floats
    reserve_pct: Floats
    full_step: int | None = None

    def with_full_charge(self, step: int, terms: Terms) -> "Floor":
        pct, price = self.pct.copy(), self.price.copy()
        pct[step] = 100.0
        price[step] = _WORTH * min(terms.shed_prices.values(), default=terms.dearest)
        return Floor(pct, price, self.reserve_pct, step)


def reserve_floor(site: Site, state: State, outlook: Outlook, terms: Terms) -> Floor:
    starts_s, table = outlook.edges_s[:-1], site.planning
    pct = np.where(starts_s < state.time_s + PLAN_S, state.reserve_pct, 0.0)
    if table.storm_reserve_pct is not None and (state.on_grid or not site.grids):  # an outage may use it
        until_s = table.storm_reserve_until_s(site.site.zone)
        pct = np.maximum(pct, table.storm_reserve_pct * (starts_s < until_s))
    return Floor(pct, terms.target_price * outlook.hours * (pct > 0), pct)


def full_charge_steps(site: Site, state: State, outlook: Outlook) -> list[int]:
    """The steps at whose end a full charge could be placed; none if it is not nearly due."""
    every_days = site.planning.full_charge_every_days
    if every_days is None or state.last_full_s is None or not site.batteries:
        return []
    due_s, ends_s = state.last_full_s + every_days * DAY_S, outlook.edges_s[1:]
    early_s = min(_EARLY_S, every_days * DAY_S / 2)
    if due_s - early_s > state.time_s:
        return []
    # One that is overdue, or cannot be in time, is made as soon as the batteries can take it.
    hours = max(_hours_to_fill(unit, state.levels.get(name, 100)) for name, unit in site.batteries.items())
    soonest = min(int(np.cumsum(outlook.hours).searchsorted(hours - 1e-6)), len(ends_s) - 1)
    return [soonest, *(step for step in range(soonest + 1, len(ends_s)) if ends_s[step] <= due_s)]


def _hours_to_fill(unit: Battery, soc_pct: float) -> float:
    room_kwh = (unit.max_soc_pct - soc_pct) * unit.capacity_kwh / 100
    return room_kwh / unit.charge_kw / unit.charge_efficiency if unit.charge_kw else 0.0
