"""Notices a unit that gives less than it is asked for, and plans with what it really gives."""

from dataclasses import replace
from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.former import strain
from controller.dispatch.lever import Lever, MachineLever
from controller.dispatch.memory import Lag, Phase

_TOLERANCE = 0.03  # of the rating
_PATIENCE_S = {0: 10.0, -1: 3.9, 1: 1.9}  # by the strain on the former
_FORGET_S = 300.0


def allow_for_lag(board: Board) -> dict[str, Lag]:
    """Narrow the lever of each unit that has fallen short for a while, and give what to remember."""
    lags = {}
    patience_s = _PATIENCE_S[strain(board)]
    for lever in board.group("battery", "dump_load", "electrolyser", "fuel_cell", "genset"):
        running = not isinstance(lever, MachineLever) or lever.state.phase is Phase.RUNNING
        steered = lever.name not in board.snapshot.deaf and lever.name != board.former
        if running and steered and (lag := _watch(board, lever.name, patience_s)):
            lags[lever.name] = lag
            if lag.cap_kw is not None:
                _cap(board, lever, lag.cap_kw, lag.negative)
    return lags


def asked_of(board: Board, lever: Lever) -> float:
    """What to send. A lagging unit that is needed in full is asked for more, so a recovery shows."""
    more_kw = board.recovery_kw.get(lever.name)
    if more_kw is None:
        return lever.kw
    bound_kw, reason = (lever.high_kw, lever.high_reason) if more_kw > 0 else (lever.low_kw, lever.low_reason)
    near = lever.kw * more_kw > 0 and abs(lever.kw - bound_kw) < _tolerance_kw(board, lever.name)
    return more_kw if reason == reasons.LAGGING and (near or lever.reason == reason) else lever.kw


def _tolerance_kw(board: Board, name: str) -> float:
    return _TOLERANCE * (board.site.rating_kw(name) or 0.0)


def _watch(board: Board, name: str, patience_s: float) -> Lag | None:
    now_s, lag = board.snapshot.clock_s, board.memory.lags.get(name)
    asked_kw, power_kw = board.memory.asked_kw.get(name, 0.0), board.snapshot.value(name, "power_kw")
    if power_kw is None:
        return None
    negative, tolerance_kw = asked_kw < 0, _tolerance_kw(board, name)
    given_kw = max(-power_kw if negative else power_kw, 0.0)
    if lag and asked_kw and lag.negative != negative:
        lag = None
    if abs(asked_kw) - given_kw > tolerance_kw:
        cap_kw = None if lag is None or lag.cap_kw is None else max(lag.cap_kw, given_kw)
        if lag is None or lag.short_since_s is None or given_kw > lag.from_kw + tolerance_kw:
            # It may only be on its way. If it has passed its cap, it has recovered.
            recovered = lag and lag.cap_kw is not None and given_kw > lag.cap_kw + tolerance_kw
            return Lag(negative, now_s, given_kw, now_s, None if recovered else cap_kw)
        if now_s - lag.short_since_s >= patience_s:
            cap_kw = given_kw
        return Lag(negative, lag.short_since_s, lag.from_kw, now_s, cap_kw)
    if lag is None or lag.cap_kw is None or given_kw > lag.cap_kw + tolerance_kw / 2:
        return None
    return replace(lag, short_since_s=None) if now_s - lag.seen_s < _FORGET_S else None


def _cap(board: Board, lever: Lever, cap_kw: float, negative: bool) -> None:
    more_kw = cap_kw + 2 * _tolerance_kw(board, lever.name)
    if isinstance(lever, MachineLever):
        reach_kw = (lever.unit.ramp_kw_per_s or inf) * board.snapshot.step_s
        more_kw = min(more_kw, board.memory.asked_kw.get(lever.name, 0.0) + reach_kw)
        more_kw = lever.sign * max(lever.unit.min_kw, min(more_kw, lever.most_kw))
        if cap_kw < lever.most_kw:
            lever.most_kw, lever.most_reason = max(cap_kw, lever.unit.min_kw), reasons.LAGGING
    elif negative or lever.name in board.site.dump_loads:
        more_kw = max(-more_kw, lever.low_kw)
        lever.narrow(-cap_kw, inf, reasons.LAGGING)
    else:
        more_kw = min(more_kw, lever.high_kw)
        lever.narrow(-inf, cap_kw, reasons.LAGGING)
    board.recovery_kw[lever.name] = more_kw
