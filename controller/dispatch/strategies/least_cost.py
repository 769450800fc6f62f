"""Sources are switched in by unit cost, cheapest first: Acakpovi (2016), eq. 16 to 18.

With one demand to meet, that order is the linear programme's solution, so no solver runs here.
"""

from math import inf

from controller import reasons
from controller.constraints import send_at_most
from controller.dispatch.allocate import Allocation, MeritOrder, Priority, settle
from controller.dispatch.allocate.merit import (
    CHARGE,
    DISCHARGE,
    DUMP,
    ELECTROLYSE,
    EXPORT,
    FUEL_CELL,
    GENSET,
    IMPORT,
    Tier,
    members,
)
from controller.resource.unit_costs import unit_costs
from controller.units import Role


def propose(allocation: Allocation) -> MeritOrder:
    priced = _priced_backups(allocation)
    bought = [cost for cost, tier in priced if tier is not DISCHARGE and _can_give(allocation, tier)]
    free: list[Tier] = []
    dear: list[Tier] = []
    for cost, names in _sources_by_cost(allocation):
        # A cost that is derived from capital is already spent, and is no reason to burn fuel.
        stated = all(allocation.site.renewables[name].unit_cost_per_kwh is not None for name in names)
        if stated and cost > min(bought, default=inf):
            dear.append(tier := Tier(Role.RENEWABLE, -inf, inf, reasons.DEARER, names))
            priced.append((cost, tier))
            for name in names:
                allocation.ranges[name].set(0.0, reasons.DEARER)
        else:
            free.append(Tier(Role.RENEWABLE, -inf, inf, reasons.DEARER if free else reasons.CURTAILED, names))
    priced.sort(key=lambda entry: entry[0])
    order = (*free, DUMP, EXPORT, ELECTROLYSE, CHARGE, *(tier for _, tier in priced))
    settle(allocation, order, starting=True)
    _steer_limits(allocation, order, dear)
    return order


def _priced_backups(allocation: Allocation) -> list[tuple[float, Tier]]:
    """Units of a kind go in together, as under every strategy, at the cost of the cheapest."""
    costs = allocation.site.derived(unit_costs)
    by_tier = {
        tier: min(costs.get(power.name, 0.0) for power in allocation.groups[tier.role])
        for tier in (DISCHARGE, FUEL_CELL, IMPORT, GENSET)
        if tier.role in allocation.groups
    }
    for name, grid in allocation.site.grids.items():
        price = allocation.snapshot.value(name, "price_per_kwh")
        usual = max(by_tier.get(DISCHARGE, 0.0), by_tier.get(FUEL_CELL, 0.0))  # its place in the merit order
        by_tier[IMPORT] = min(usual, by_tier.get(GENSET, inf)) if price is None else price + grid.fee_per_kwh
    return [(cost, tier) for tier, cost in by_tier.items()]


def _can_give(allocation: Allocation, tier: Tier) -> bool:
    if tier is IMPORT:
        prices = (allocation.snapshot.value(name, "price_per_kwh") for name in allocation.site.grids)
        return allocation.estimate.on_grid and any(price is not None for price in prices)
    return any(machine.unit.role is tier.role and machine.available for machine in allocation.machines)


def _sources_by_cost(allocation: Allocation) -> list[tuple[float, frozenset[str]]]:
    """Sources of equal cost share a tier."""
    names: dict[float, list[str]] = {}
    for name in allocation.site.renewables:
        names.setdefault(allocation.site.derived(unit_costs)[name], []).append(name)
    return [(cost, frozenset(names[cost])) for cost in sorted(names)]


def _steer_limits(allocation: Allocation, order: MeritOrder, dear: list[Tier]) -> None:
    """A limit hides what a source could give: lift it while a dearer one runs, else keep a dear one down."""
    noise_kw = allocation.estimate.noise_kw
    dearer_runs = allocation.short(noise_kw)
    for tier in reversed(order):
        if tier.high_kw <= 0:
            continue
        ranges = members(allocation, tier)
        if dearer_runs and tier.role is Role.RENEWABLE:
            allocation.favoured.update(power.name for power in ranges)
        elif tier in dear:
            for power in ranges:
                power.constrain(
                    Priority.STRATEGY, send_at_most(power.name, max(power.kw, 0.0), reasons.DEARER)
                )
        dearer_runs = dearer_runs or any(power.kw > max(power.low_kw, 0.0) + noise_kw for power in ranges)
