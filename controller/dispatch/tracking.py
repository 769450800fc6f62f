"""Notices a unit that stops short of its set-point, and plans with what it really does.

Like levers, everything here counts power into the bus.
"""

from dataclasses import replace
from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.former import strain
from controller.dispatch.lever import Lever, MachineLever
from controller.dispatch.memory import Lag, Phase
from controller.site.units import SIGNS

_TOLERANCE = 0.03  # of the rating
_PATIENCE_S = {0: 10.0, -1: 3.9, 1: 1.9}  # by the strain on the former
_FORGET_S = 300.0


def allow_for_lag(board: Board) -> dict[str, Lag]:
    """Narrow the lever of each unit that has stopped short for a while, and give what to remember."""
    lags = {}
    patience_s = _PATIENCE_S[strain(board)]
    for lever in board.group("renewable", "battery", "dump_load", "electrolyser", "fuel_cell", "genset"):
        running = not isinstance(lever, MachineLever) or lever.state.phase is Phase.RUNNING
        steered = lever.name not in board.snapshot.deaf and lever.name != board.former
        if running and steered and (lag := _watch(board, lever.name, patience_s)):
            lags[lever.name] = lag
            if lag.cap_kw is not None:
                _cap(board, lever, lag.cap_kw, lag.way)
    return lags


def asked_of(board: Board, lever: Lever) -> float:
    """What to send. A unit that is held at its cap is asked to go further, so that a recovery shows."""
    if lever.name not in board.recovery:
        return lever.kw
    way, further_kw = board.recovery[lever.name]
    bound_kw, reason = (lever.high_kw, lever.high_reason) if way > 0 else (lever.low_kw, lever.low_reason)
    at_cap = reason == reasons.LAGGING and abs(lever.kw - bound_kw) < _tolerance_kw(board, lever.name)
    if lever.name in board.site.batteries:  # never against another battery
        ways = (b.kw or board.recovery.get(b.name, (0,))[0] for b in board.group("battery") if b is not lever)
        at_cap = at_cap and all(way * other >= 0 for other in ways)
    return further_kw if at_cap else lever.kw


def _tolerance_kw(board: Board, name: str) -> float:
    return _TOLERANCE * (board.site.rating_kw(name) or 0.0)


def _watch(board: Board, name: str, patience_s: float) -> Lag | None:
    now_s, lag = board.snapshot.clock_s, board.memory.lags.get(name)
    asked_kw, power_kw = board.memory.asked_kw.get(name), board.snapshot.value(name, "power_kw")
    if asked_kw is None or power_kw is None:
        return None
    sign, tolerance_kw = SIGNS[board.site.units[name].kind], _tolerance_kw(board, name)
    given_kw, short_kw = sign * power_kw, sign * (asked_kw - power_kw)
    if name in board.site.renewables:  # a limit is only a ceiling
        short_kw = min(short_kw, 0.0)
    if lag and lag.cap_kw is not None and lag.way * (given_kw - lag.cap_kw) > tolerance_kw:
        lag = None  # it has passed its cap
    if abs(short_kw) <= tolerance_kw:
        remembered = lag and lag.cap_kw is not None and now_s - lag.seen_s < _FORGET_S
        return replace(lag, short_since_s=None) if lag and remembered else None
    way = 1 if short_kw > 0 else -1
    if lag is None or lag.way != way:
        return Lag(way, now_s, given_kw, now_s, None)
    if lag.short_since_s is None or way * (given_kw - lag.from_kw) > tolerance_kw:
        return Lag(way, now_s, given_kw, now_s, lag.cap_kw)  # it may only be on its way
    cap_kw = given_kw if now_s - lag.short_since_s >= patience_s else lag.cap_kw
    return Lag(way, lag.short_since_s, lag.from_kw, now_s, cap_kw)


def _cap(board: Board, lever: Lever, cap_kw: float, way: int) -> None:
    further_kw = cap_kw + way * 2 * _tolerance_kw(board, lever.name)
    if isinstance(lever, MachineLever):
        further_kw = _cap_machine(
            board, lever, lever.sign * cap_kw, lever.sign * further_kw, way == lever.sign
        )
    elif lever.name in board.site.renewables:
        lever.narrow(cap_kw, inf, reasons.LAGGING)
        lever.asked_kw = max(further_kw, 0.0)
        return
    elif way * cap_kw < 0:  # it does not even come back to zero
        lever.fix(cap_kw, reasons.LAGGING)
        lever.asked_kw = 0.0
        return
    else:
        further_kw = max(lever.low_kw, min(further_kw, lever.high_kw))
        lever.narrow(*((-inf, cap_kw) if way > 0 else (cap_kw, inf)), reasons.LAGGING)
    board.recovery[lever.name] = way, further_kw


def _cap_machine(
    board: Board, machine: MachineLever, cap_kw: float, further_kw: float, rising: bool
) -> float:
    """The powers given are in its natural direction."""
    last_kw = board.memory.asked_kw.get(machine.name, 0.0)
    reach_kw = (machine.unit.ramp_kw_per_s or inf) * board.snapshot.step_s
    further_kw = max(last_kw - reach_kw, min(further_kw, last_kw + reach_kw))
    further_kw = max(machine.least_kw, min(further_kw, machine.most_kw))
    cap_kw = max(machine.least_kw, min(cap_kw, machine.most_kw))
    if rising:
        machine.most_kw, machine.most_reason = cap_kw, reasons.LAGGING
    else:
        machine.least_kw, machine.least_reason = cap_kw, reasons.LAGGING
    return machine.sign * further_kw
