"""What the unit that forms an island's grid can bear, and whether it is beyond that."""

from math import inf

from controller.dispatch.board import Board
from controller.dispatch.memory import Phase
from controller.dispatch.snapshot import Snapshot
from controller.site.units import Battery, Genset

_COOLED_C = 5.0
_SLACK = 0.02  # of its rating


def bms_limits_kw(snapshot: Snapshot, name: str) -> tuple[float, float]:
    """The charge and discharge limits that a battery reports. Zero means zero; makers differ on the sign."""
    charge_kw, discharge_kw = (
        snapshot.value(name, "charge_limit_kw"),
        snapshot.value(name, "discharge_limit_kw"),
    )
    return inf if charge_kw is None else abs(charge_kw), inf if discharge_kw is None else abs(discharge_kw)


def bearable_kw(board: Board) -> tuple[float, float]:
    """For a moment, not for good: a battery's floor and ceiling are not cliffs, nor is a minimum load."""
    name = board.former or ""
    unit = board.site.units.get(name)
    if isinstance(unit, Genset):
        return 0.0, unit.rated_kw
    if not isinstance(unit, Battery):
        return -inf, inf
    soc_pct, (charge_kw, discharge_kw) = (
        board.snapshot.value(name, "soc_pct"),
        bms_limits_kw(board.snapshot, name),
    )
    may_charge = soc_pct is None or soc_pct < (100 + unit.max_soc_pct) / 2
    may_discharge = soc_pct is None or soc_pct > unit.min_soc_pct / 2
    return -min(unit.charge_kw, charge_kw) * may_charge, min(unit.discharge_kw, discharge_kw) * may_discharge


def strain(board: Board) -> int:
    """1 if it is measured giving more than it can bear, -1 if taking more, else 0."""
    if board.on_grid or board.former is None:
        return 0
    power_kw = board.snapshot.value(board.former, "power_kw")
    if power_kw is None:
        return 0
    (low_kw, high_kw), slack_kw = bearable_kw(board), _SLACK * (board.site.rating_kw(board.former) or 0.0)
    return (power_kw > high_kw + slack_kw) - (power_kw < low_kw - slack_kw)


def is_too_hot(board: Board, name: str, max_temperature_c: float | None) -> bool:
    """A machine that stands must have cooled well below its limit, or it would trip again at once."""
    temperature_c, state = board.snapshot.value(name, "temperature_c"), board.memory.machines.get(name)
    if max_temperature_c is None or temperature_c is None:
        return False
    standing = state is not None and state.phase in (Phase.STOPPING, Phase.OFF)
    return temperature_c > max_temperature_c - _COOLED_C * standing


def is_out_of_fuel(snapshot: Snapshot, name: str, unit: Genset) -> bool:
    fuel_pct = snapshot.value(name, "fuel_pct")
    return unit.min_fuel_pct is not None and fuel_pct is not None and fuel_pct <= unit.min_fuel_pct
