"""As load following, but a started backup runs at its best load until the batteries reach a set level."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.duties import is_quiet
from controller.dispatch.ladder import MERIT_ORDER, Ladder, settle
from controller.dispatch.lever import TINY_KW, MachineLever
from controller.dispatch.memory import UNDER_WAY, Phase
from controller.dispatch.plan import Plan
from controller.site.units import Backup

STOP_SOC_PCT = 80.0  # for a backup that has no stop_soc_pct of its own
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
    room_kw = board.spare_kw(backup.bus, board.group("battery"), up=False)
    usable_kw = backup.kw + board.gap_kw(backup.bus) + room_kw
    if usable_kw > unit.min_kw + TINY_KW:
        backup.switch_on(reasons.CHARGING)
        backup.duty = reasons.CHARGING
        backup.relax()  # its own stop level may already have asked for its rating
        backup.set(min(unit.best_kw or unit.rated_kw, usable_kw), reasons.CHARGING)
        backup.prefer(backup.kw, inf, reasons.CHARGING)


def _should_charge(board: Board, backup: MachineLever, unit: Backup) -> bool:
    soc_pct, state = board.soc_pct(), backup.state
    if (
        soc_pct is None
        or board.on_grid
        or backup.bar
        or backup.held_kw is not None
        or is_quiet(board, backup)
    ):
        return False
    if backup.duty in (reasons.FORMING, reasons.EXERCISE):  # it was not started for its power
        return False
    if state.phase in UNDER_WAY and board.snapshot.clock_s - state.started_s > (unit.max_run_s or inf):
        return False
    batteries = board.site.batteries.values()
    full_pct = sum(b.max_soc_pct * b.capacity_kwh for b in batteries) / sum(b.capacity_kwh for b in batteries)
    level_pct = STOP_SOC_PCT if unit.stop_soc_pct is None else unit.stop_soc_pct
    idling = state.phase is Phase.RUNNING and board.memory.asked_kw.get(backup.name, 0.0) <= unit.min_kw
    return soc_pct < min(level_pct, full_pct - _NEARLY_FULL_PCT) - idling * board.site.control.hysteresis_pct
