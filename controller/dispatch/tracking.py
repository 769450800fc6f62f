"""Notices a unit that gives less than it is asked for, and plans with what it really gives."""

from math import copysign, inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.lever import Lever, MachineLever
from controller.dispatch.memory import Phase

_TOLERANCE = 0.03  # of the rating
_PATIENCE_S = 15.0


def allow_for_lag(board: Board) -> dict[str, float]:
    """Gives, for each unit that falls short of its set-point, since when it has."""
    snapshot, memory = board.snapshot, board.memory
    lagging_since_s = {}
    for lever in board.group("battery", "dump_load", "electrolyser", "fuel_cell", "genset"):
        name = lever.name
        asked_kw, power_kw = memory.asked_kw.get(name), snapshot.value(name, "power_kw")
        if not asked_kw or power_kw is None or name in snapshot.deaf or name == board.former:
            continue
        if isinstance(lever, MachineLever) and lever.state.phase is not Phase.RUNNING:
            continue
        given_kw = max(power_kw if asked_kw > 0 else -power_kw, 0.0)
        if abs(asked_kw) - given_kw > _tolerance_kw(board, name):
            lagging_since_s[name] = memory.lagging_since_s.get(name, snapshot.clock_s)
            if snapshot.clock_s - lagging_since_s[name] >= _PATIENCE_S + snapshot.step_s:
                _cap(board, lever, given_kw, consuming=asked_kw < 0 or name in board.site.dump_loads)
    return lagging_since_s


def _tolerance_kw(board: Board, name: str) -> float:
    return _TOLERANCE * (board.site.rating_kw(name) or 0.0)


def _cap(board: Board, lever: Lever, given_kw: float, *, consuming: bool) -> None:
    """Count on what it gives, and keep asking for a little more so that a recovery shows."""
    more_kw = given_kw + 2 * _tolerance_kw(board, lever.name)
    if isinstance(lever, MachineLever):
        more_kw = copysign(max(lever.unit.min_kw, min(more_kw, lever.most_kw)), lever.sign)
        if given_kw < lever.most_kw:
            lever.most_kw, lever.most_reason = max(given_kw, lever.unit.min_kw), reasons.LAGGING
    elif consuming:
        more_kw = max(-more_kw, lever.low_kw)
        lever.narrow(-given_kw, inf, reasons.LAGGING)
    else:
        more_kw = min(more_kw, lever.high_kw)
        lever.narrow(-inf, given_kw, reasons.LAGGING)
    board.recovery_kw[lever.name] = more_kw
