"""As load following, but a started backup runs at its best load until the batteries reach a set level."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.duties import is_overdue, is_quiet, usable_kw
from controller.dispatch.ladder import MERIT_ORDER, Ladder, settle
from controller.dispatch.lever import TINY_KW, Duty, MachineLever
from controller.dispatch.memory import UNDER_WAY, Phase
from controller.dispatch.plan import Plan
from controller.site.units import Backup

_STOP_SOC_PCT = 80.0  # for a backup that has no stop_soc_pct of its own
_NEARLY_FULL_PCT = 0.5  # a battery may never quite report its maximum


def propose(board: Board, plan: Plan | None) -> Ladder:
    started = [backup for backup in board.backups if backup.state.phase in UNDER_WAY]
    for backup in started:
        _charge(board, backup)
    settle(board, MERIT_ORDER, starting=True)
    for backup in board.backups:
        if backup.on and backup not in started:
            _charge(board, backup)
    settle(board, MERIT_ORDER)
    return MERIT_ORDER


def _charge(board: Board, backup: MachineLever) -> None:
    """Hold it as near its best load as the load and the batteries can take."""
    unit = backup.unit
    if not (isinstance(unit, Backup) and _should_charge(board, backup, unit)):
        return
    if (most_kw := usable_kw(board, backup)) > unit.min_kw + TINY_KW:
        backup.switch_on(reasons.CHARGING)
        backup.duty = Duty.CHARGING
        backup.relax()  # its own stop level may already have asked for its rating
        backup.set(min(unit.best_kw or unit.rated_kw, most_kw), reasons.CHARGING)
        backup.prefer(backup.kw, inf, reasons.CHARGING)


def _should_charge(board: Board, backup: MachineLever, unit: Backup) -> bool:
    if board.on_grid or backup.bar or backup.held_kw is not None:
        return False
    if backup.duty in (Duty.FORMING, Duty.EXERCISE):  # it was not started for its power
        return False
    if is_quiet(board, backup) or is_overdue(board, backup) or (soc_pct := board.soc_pct()) is None:
        return False
    asked_kw = board.memory.asked_kw.get(backup.name, 0.0)
    idling = backup.state.phase is Phase.RUNNING and asked_kw <= unit.min_kw
    # One that has finished charging, and still runs, does not begin again at once.
    return soc_pct < _stop_level_pct(board, unit) - (board.site.control.hysteresis_pct if idling else 0.0)


def _stop_level_pct(board: Board, unit: Backup) -> float:
    batteries = board.site.batteries.values()
    full_pct = sum(b.max_soc_pct * b.capacity_kwh for b in batteries) / sum(b.capacity_kwh for b in batteries)
    level_pct = _STOP_SOC_PCT if unit.stop_soc_pct is None else unit.stop_soc_pct
    return min(level_pct, full_pct - _NEARLY_FULL_PCT)
