"""Sources are switched in by unit cost, cheapest first: Acakpovi (2016), eq. 16 to 18.

With one demand to meet, that order is the linear programme's solution, so no solver runs here.
"""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.ladder import (
    CHARGE,
    DISCHARGE,
    DUMP,
    ELECTROLYSE,
    EXPORT,
    FUEL_CELL,
    GENSET,
    IMPORT,
    Ladder,
    Rung,
    settle,
)
from controller.dispatch.plan import Plan
from controller.resource.unit_costs import unit_costs


def propose(board: Board, plan: Plan | None) -> Ladder:
    priced = _priced_backups(board)
    bought = [cost for cost, rung in priced if rung is not DISCHARGE and _can_give(board, rung)]
    free: list[Rung] = []
    dear: list[Rung] = []
    for cost, names in _sources_by_cost(board):
        # A cost that is derived from capital is already spent, and is no reason to burn fuel.
        stated = all(board.site.renewables[name].unit_cost_per_kwh is not None for name in names)
        if stated and cost > min(bought, default=inf):
            dear.append(rung := Rung("renewable", -inf, inf, reasons.DEARER, names))
            priced.append((cost, rung))
            for name in names:
                board.levers[name].set(0.0, reasons.DEARER)
        else:
            free.append(Rung("renewable", -inf, inf, reasons.DEARER if free else reasons.CURTAILED, names))
    priced.sort(key=lambda entry: entry[0])
    ladder = (*free, DUMP, EXPORT, ELECTROLYSE, CHARGE, *(rung for _, rung in priced))
    settle(board, ladder, starting=True)
    if board.live:
        _steer_limits(board, ladder, dear)
    return ladder


def _priced_backups(board: Board) -> list[tuple[float, Rung]]:
    """Units of a kind go in together, as under every strategy, at the cost of the cheapest."""
    costs = board.site.derived(unit_costs)
    by_rung = {
        rung: min(costs.get(lever.name, 0.0) for lever in board.groups[rung.group])
        for rung in (DISCHARGE, FUEL_CELL, IMPORT, GENSET)
        if rung.group in board.groups
    }
    for name, grid in board.site.grids.items():
        price = board.snapshot.value(name, "price_per_kwh")
        usual = max(by_rung.get(DISCHARGE, 0.0), by_rung.get(FUEL_CELL, 0.0))  # its place in the merit order
        by_rung[IMPORT] = min(usual, by_rung.get(GENSET, inf)) if price is None else price + grid.fee_per_kwh
    return [(cost, rung) for rung, cost in by_rung.items()]


def _can_give(board: Board, rung: Rung) -> bool:
    if rung is IMPORT:
        prices = (board.snapshot.value(name, "price_per_kwh") for name in board.site.grids)
        return board.on_grid and any(price is not None for price in prices)
    return any(machine.unit.kind == rung.group and not machine.bar for machine in board.machines)


def _sources_by_cost(board: Board) -> list[tuple[float, frozenset[str]]]:
    """Sources of equal cost share a rung."""
    names: dict[float, list[str]] = {}
    for name in board.site.renewables:
        names.setdefault(board.site.derived(unit_costs)[name], []).append(name)
    return [(cost, frozenset(names[cost])) for cost in sorted(names)]


def _steer_limits(board: Board, ladder: Ladder, dear: list[Rung]) -> None:
    """A limit hides what a source could give: lift it while a dearer one runs, else keep a dear one down."""
    noise_kw = board.noise_kw
    dearer_runs = board.short(noise_kw)
    for rung in reversed(ladder):
        if rung.high_kw <= 0:
            continue
        levers = [
            lever for lever in board.group(rung.group) if rung.names is None or lever.name in rung.names
        ]
        if dearer_runs and rung.group == "renewable":
            board.favoured.update(lever.name for lever in levers)
        elif rung in dear:
            for lever in levers:
                lever.asked_kw = max(lever.kw, 0.0)
        dearer_runs = dearer_runs or any(lever.kw > max(lever.low_kw, 0.0) + noise_kw for lever in levers)
