"""Finds surplus that a limit hides. Only starting an electrolyser shows whether the sun would carry it."""

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.lever import Bar
from controller.dispatch.memory import Phase, Trial
from controller.dispatch.renewables import AT_LIMIT, nudge_kw

_REST_S = 120.0


def try_electrolyser(board: Board) -> None:
    hiding = any(board.snapshot.value(name, "available_kw") is None for name in board.memory.held_s)
    if not (board.hope_kw or hiding) or any(machine.on for machine in board.backups):
        return
    filled = _takers_are_filled(board)  # while they still have room, the limit is about to lift anyway
    for machine in board.electrolysers:
        # A trial that is being confirmed is not dropped because the limit has just moved a little.
        confirming = machine.state.phase is Phase.OFF and machine.state.contrary_since_s is not None
        promising = filled and board.hope_kw > machine.unit.min_kw
        if not (machine.on or machine.bar) and (confirming or promising):
            machine.switch_on(reasons.TRIAL)
            return


def _takers_are_filled(board: Board) -> bool:
    takers = [*board.group("battery"), *board.electrolysers]
    slack_kw = AT_LIMIT * sum(unit.rated_kw for unit in board.site.renewables.values())
    slack_kw += sum(board.snapshot.value(m.name, "power_kw") or 0.0 for m in board.backups)  # about to stop
    slack_kw += sum(max(taker.kw, 0.0) for taker in takers)
    return board.spare_kw(board.ac, takers, up=False) <= slack_kw


def failed_trial(board: Board) -> Trial | None:
    """What an electrolyser last stopped on. The next trial waits, unless a source is seen to give more."""
    snapshot, trial = board.snapshot, board.memory.failed_trial
    starved = any(
        machine.state.stopped_s == snapshot.clock_s and machine.bar in (None, Bar.STARVED)
        for machine in board.electrolysers
    )
    if not starved and (trial is None or snapshot.clock_s >= trial.until_s):
        return None
    now_kw = {
        name: power_kw
        for name in board.site.renewables
        if (power_kw := snapshot.value(name, "power_kw")) is not None
        and snapshot.value(name, "available_kw") is None
    }
    if starved or trial is None:
        return Trial(snapshot.clock_s + _REST_S, now_kw) if now_kw else None
    seen_kw = dict(trial.seen_kw)
    for name in now_kw.keys() & seen_kw.keys():
        step_kw = nudge_kw(board, name)
        if now_kw[name] > seen_kw[name] + 0.7 * step_kw:
            return None
        if now_kw[name] < seen_kw[name] - 2 * step_kw and name not in board.held:
            seen_kw[name] = now_kw[name]
    return Trial(trial.until_s, seen_kw)
