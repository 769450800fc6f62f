"""Finds surplus that a limit hides. Only starting an electrolyser shows whether the sun would carry it."""

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.memory import Phase, Trial
from controller.dispatch.renewables import AT_LIMIT, is_held, nudge_kw

_REST_S = 120.0


def try_electrolyser(board: Board) -> None:
    hiding = any(board.snapshot.value(name, "available_kw") is None for name in board.memory.held_s)
    if not (board.hope_kw or hiding) or any(machine.on for machine in board.backups):
        return
    takers = [machine for machine in board.machines if machine.sign < 0]
    nearer = [*board.group("battery"), *takers]
    slack_kw = AT_LIMIT * sum(unit.rated_kw for unit in board.site.renewables.values())
    slack_kw += sum(board.snapshot.value(m.name, "power_kw") or 0.0 for m in board.backups)  # about to stop
    # While others still have room, the limit is about to lift anyway.
    filled = board.spare_kw(board.ac, nearer, up=False) <= slack_kw + sum(max(b.kw, 0.0) for b in nearer)
    for machine in takers:
        # A trial that is being confirmed is not dropped because the limit has just moved a little.
        confirming = machine.state.phase is Phase.OFF and machine.state.contrary_since_s is not None
        promising = filled and board.hope_kw > machine.unit.min_kw
        if not (machine.on or machine.bar) and (confirming or promising):
            machine.switch_on(reasons.TRIAL)
            return


def failed_trial(board: Board) -> Trial | None:
    """What an electrolyser last stopped on. The next trial waits, unless a source is seen to give more."""
    snapshot, trial = board.snapshot, board.memory.failed_trial
    starved = any(
        m.sign < 0 and m.state.stopped_s == snapshot.clock_s and m.bar in ("", reasons.NO_SUPPLY)
        for m in board.machines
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
        nudge = nudge_kw(board, name)
        if now_kw[name] > seen_kw[name] + 0.7 * nudge:
            return None
        if now_kw[name] < seen_kw[name] - 2 * nudge and not is_held(board, name):
            seen_kw[name] = now_kw[name]
    return Trial(trial.until_s, seen_kw)
