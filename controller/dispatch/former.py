"""What the unit that forms an island's grid can bear, and whether it is beyond that."""

from math import inf

from controller.dispatch.board import Board
from controller.dispatch.condition import bms_limits_kw
from controller.site.units import Battery, Genset

_SLACK = 0.02  # of its rating


def bearable_kw(board: Board) -> tuple[float, float]:
    """For a moment, not for good: a battery's floor and ceiling are not cliffs, nor is a minimum load."""
    name = board.former or ""
    unit = board.site.units.get(name)
    if isinstance(unit, Genset):
        return 0.0, unit.rated_kw
    if not isinstance(unit, Battery):
        return -inf, inf
    soc_pct = board.snapshot.value(name, "soc_pct")
    charge_kw, discharge_kw = bms_limits_kw(board.snapshot, name)
    may_charge = soc_pct is None or soc_pct < (100 + unit.max_soc_pct) / 2
    may_discharge = soc_pct is None or soc_pct > unit.min_soc_pct / 2
    return -min(unit.charge_kw, charge_kw) * may_charge, min(unit.discharge_kw, discharge_kw) * may_discharge


def find_strain(board: Board) -> int:
    """1 if it is measured giving more than it can bear, -1 if taking more, else 0."""
    if board.on_grid or board.former is None:
        return 0
    power_kw = board.snapshot.value(board.former, "power_kw")
    if power_kw is None:
        return 0
    low_kw, high_kw = bearable_kw(board)
    slack_kw = _SLACK * (board.site.rating_kw(board.former) or 0.0)
    return (power_kw > high_kw + slack_kw) - (power_kw < low_kw - slack_kw)
