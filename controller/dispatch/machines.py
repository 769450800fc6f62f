"""Joins the sequencer to the board: what each machine may do, and what it really does."""

from dataclasses import replace
from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.commitment import low_on_fuel
from controller.dispatch.lever import MachineLever
from controller.dispatch.memory import TOLD_TO_RUN, MachineState, Phase
from controller.dispatch.sequencer import TRIES, Situation, advance, is_resting

_SEEN_POWER = 0.03  # of the rating: less may be noise or standby draw
_BLIND_LOAD = 0.25
_STOP_PATIENCE_S = 300.0
_AT_REST = (Phase.OFF, Phase.UNSEEN, Phase.LOCKED_OUT)
_FORMING = (Phase.UNSEEN, Phase.WARMING, Phase.RUNNING)
_PHASE_REASONS = {
    Phase.STARTING: reasons.STARTING,
    Phase.WARMING: reasons.WARMING,
    Phase.COOLING: reasons.COOLING,
    Phase.STOPPING: reasons.STOPPING,
}


def bar_unready(board: Board) -> None:
    """Take away the machines that cannot start now, so that the strategy turns to the next."""
    snapshot = board.snapshot
    for machine in board.machines:
        if board.live:
            _check_live(board, machine)
        if machine.state.phase is Phase.LOCKED_OUT:
            machine.forbid(reasons.LOCKED_OUT)
        elif not machine.bar and is_resting(machine.state, machine.unit, snapshot.clock_s):
            machine.forbid(reasons.RESTING)


def _check_live(board: Board, machine: MachineLever) -> None:
    snapshot, name = board.snapshot, machine.name
    if machine.state.phase is Phase.LOCKED_OUT:
        if any(wish.action == "reset" and wish.unit == name for wish in snapshot.overrides):
            machine.state = replace(machine.state, phase=Phase.OFF, since_s=snapshot.clock_s, failures=0)
        else:
            board.alert(name, "locked_out", f"failed to start or keep running {TRIES} times; reset it")
    elif machine.state.failures and machine.state.phase is not Phase.RUNNING:
        board.alert(name, "failed", "did not start, or stopped without being told to")
    if low_on_fuel(board, machine):
        board.alert(name, "low_fuel", "is low on fuel")
    if snapshot.value(name, "auto") == 0 or snapshot.is_only_watched(name):
        if not snapshot.is_only_watched(name):
            board.alert(name, "manual", "is switched to manual, and cannot be dispatched")
        machine.bar, machine.tripped = reasons.MANUAL, True
        machine.fix(machine.sign * (snapshot.value(name, "power_kw") or 0.0), reasons.MANUAL)
        if name == board.former and snapshot.value(name, "running") != 0:
            machine.open(0.0, reasons.MANUAL)  # whoever started it, it takes up the balance
    elif (
        snapshot.value(name, "power_kw") is None and name != board.former and machine.bar != reasons.OVERRIDE
    ):
        machine.forbid(reasons.NO_READING)


def sequence(board: Board) -> dict[str, MachineState]:
    """Advance every machine, and leave on its lever only what can be counted on in this cycle."""
    pressed = _is_pressed(board)
    # Those that should stop go first, so that a stop can free a start within one backtest step.
    for machine in sorted(board.machines, key=_is_on):
        state = machine.state
        if not (board.live or machine.on) and state.phase is Phase.OFF:
            continue
        if machine.bar == reasons.MANUAL:
            machine.state = replace(state, phase=Phase.UNSEEN, contrary_since_s=None)
            continue
        case = _situation(board, machine, pressed)
        machine.state = advance(state, case)
        if machine.state.failures > state.failures:
            machine.forbid(reasons.FAILED, trip=True)
        _count_on(board, machine, case)
    return {machine.name: machine.state for machine in board.machines}


def _is_on(machine: MachineLever) -> bool:
    return machine.on


def _is_pressed(board: Board) -> bool:
    """Whether electrolysers that are no longer wanted must stop at once, timers or not."""
    lingering_kw = [
        machine.unit.min_kw
        for machine in board.machines
        if machine.sign < 0 and not machine.on and machine.state.phase is Phase.RUNNING
    ]
    if not lingering_kw:
        return False
    givers = board.group("battery", "grid", "renewable", "dump_load")
    return board.spare_kw(board.ac, givers, up=True) - board.gap_kw(board.ac) < sum(lingering_kw)


def _situation(board: Board, machine: MachineLever, pressed: bool) -> Situation:
    snapshot, trusted = board.snapshot, not board.live or board.snapshot.dry_run
    blind = not snapshot.offers(machine.name, "running")
    wanted = machine.on
    if machine.bar == reasons.NO_READING and machine.state.phase is Phase.RUNNING:
        # It may be all that keeps the island up, so losing sight of it is no reason to stop it.
        wanted = machine.sign > 0 and not board.on_grid and not board.overflowing()
    elif machine.bar == reasons.NO_LEVEL and machine.state.phase is Phase.RUNNING:
        wanted = not board.on_grid and board.short()
    wanted = wanted and not machine.tripped
    if pressed and machine.sign < 0 and not wanted and machine.state.phase is Phase.RUNNING:
        machine.forbid(reasons.NO_SUPPLY, trip=True)
    urgent = wanted and machine.sign > 0 and any(load.shed for load in board.memory.loads.values())
    at_once = not board.live or urgent or (wanted and machine.name == board.former)
    dipping = machine.sign < 0 and not wanted  # a limit that has just lifted takes a while to show more
    return Situation(
        unit=machine.unit,
        now_s=snapshot.clock_s,
        wanted=wanted,
        tripped=machine.tripped,
        interlocked=machine.state.phase not in TOLD_TO_RUN and _interlocked(board, machine),
        staying=not wanted and machine.state.phase is Phase.RUNNING and _stays_for_now(board, machine),
        running=None if trusted else _seen_running(board, machine, blind),
        blind=blind,
        trusted=trusted,
        confirm_s=0.0 if at_once else board.site.control.confirm_s * (2 if dipping else 1),
        unseen_s=0.0 if board.live else snapshot.step_s,
        exercise=machine.duty == reasons.EXERCISE,
    )


def _visible_kw(machine: MachineLever) -> float:
    return max(_SEEN_POWER * machine.unit.rated_kw, machine.unit.min_kw / 2)


def _seen_running(board: Board, machine: MachineLever, blind: bool) -> bool | None:
    if not blind:
        running = board.snapshot.value(machine.name, "running")
        return None if running is None else bool(running)
    power_kw = board.snapshot.value(machine.name, "power_kw")
    if power_kw is None:
        return None
    if power_kw > _visible_kw(machine):
        return True
    unloaded = board.memory.asked_kw.get(machine.name, 0.0) < 2 * _visible_kw(machine)
    return None if unloaded and machine.state.phase in (Phase.RUNNING, Phase.COOLING) else False


def _interlocked(board: Board, machine: MachineLever) -> bool:
    """An electrolyser and a fuel cell on one tank never run together."""
    tank = getattr(machine.unit, "tank", None)
    return tank is not None and any(
        other.sign != machine.sign
        and getattr(other.unit, "tank", None) == tank
        and (
            other.state.phase not in _AT_REST
            or (other.bar == reasons.MANUAL and abs(other.kw) > _visible_kw(other))
        )
        for other in board.machines
    )


def _stays_for_now(board: Board, machine: MachineLever) -> bool:
    """A machine ramps down before it stops, and an island's backup waits for its relief."""
    ramp_kw = (machine.unit.ramp_kw_per_s or inf) * board.snapshot.step_s
    if board.memory.asked_kw.get(machine.name, 0.0) > machine.unit.min_kw + ramp_kw:
        return True
    return machine.sign > 0 and not board.on_grid and _relief_is_coming(board, machine)


def _relief_is_coming(board: Board, machine: MachineLever) -> bool:
    return any(
        other.on
        and other.sign > 0
        and other is not machine
        and other.state.phase is not Phase.RUNNING
        and (board.live or other.unit.warm_up_s >= board.snapshot.step_s)
        for other in board.machines
    )


def _count_on(board: Board, machine: MachineLever, case: Situation) -> None:
    state, name = machine.state, machine.name
    wish_kw, wish_reason = machine.kw, machine.reason
    power_kw = board.snapshot.value(name, "power_kw")
    measured_kw = 0.0 if case.trusted or power_kw is None else machine.sign * power_kw
    if name == board.former and state.phase in _FORMING and case.running is not False:
        machine.open(wish_kw, _PHASE_REASONS.get(state.phase, wish_reason))
        if power_kw is None and board.live:  # steered blind, it is kept well clear of reverse power
            machine.prefer(_BLIND_LOAD * machine.unit.rated_kw, inf, reasons.NO_READING)
        return
    if state.phase is Phase.RUNNING:
        machine.open(wish_kw, wish_reason)
        if not machine.on:
            machine.duty = _why_still_running(board, machine, case)
        _apply_ramp(board, machine)
        if machine.held_kw is not None:
            machine.prefer(machine.held_kw, machine.held_kw, reasons.OVERRIDE)
        if machine.bar == reasons.NO_READING:
            machine.set(machine.sign * board.memory.asked_kw.get(name, 0.0), reasons.NO_READING)
        elif case.running is not False and name not in board.snapshot.deaf:
            return
        machine.asked_kw = machine.kw
        machine.fix(measured_kw, machine.bar or (reasons.STARTING if case.running is False else reasons.DEAF))
        return

    machine.asked_kw = 0.0
    if state.phase is Phase.STARTING and case.blind and case.now_s - state.since_s >= machine.unit.warm_up_s:
        shown_kw = max(2 * _visible_kw(machine), 0.0 if machine.unit.ramp_kw_per_s else abs(wish_kw))
        machine.asked_kw = machine.sign * min(shown_kw, machine.most_kw)
    if state.phase is Phase.STOPPING and case.running and case.now_s - state.since_s > _STOP_PATIENCE_S:
        board.alert(name, "ignored_stop", "was told to stop and is still running")
    waiting = (
        (reasons.INTERLOCK if case.interlocked else reasons.CONFIRMING_START) if machine.on else wish_reason
    )
    machine.fix(measured_kw, machine.bar if machine.tripped else _PHASE_REASONS.get(state.phase, waiting))


def _why_still_running(board: Board, machine: MachineLever, case: Situation) -> str:
    if case.now_s - machine.state.started_s < machine.unit.min_run_s:
        return reasons.MIN_RUN
    return reasons.HANDOVER if _relief_is_coming(board, machine) else reasons.CONFIRMING_STOP


def _apply_ramp(board: Board, machine: MachineLever) -> None:
    """A ramp narrows the range around the last set-point. It never outweighs a tighter limit."""
    if machine.unit.ramp_kw_per_s is not None:
        last_kw = board.memory.asked_kw.get(machine.name)
        if last_kw is None:  # taken over while running
            last_kw = board.snapshot.value(machine.name, "power_kw") or 0.0
        reach_kw = machine.unit.ramp_kw_per_s * board.snapshot.step_s
        machine.narrow(machine.sign * last_kw - reach_kw, machine.sign * last_kw + reach_kw, reasons.RAMP)
