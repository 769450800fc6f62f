"""Reasons to run a backup other than the need of the moment. They hold under every strategy."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.commitment import commit
from controller.dispatch.condition import is_low_on_fuel
from controller.dispatch.decision import Mode
from controller.dispatch.ladder import Ladder, settle
from controller.dispatch.lever import Duty, MachineLever
from controller.dispatch.memory import UNDER_WAY, Phase
from controller.site.units import Backup


def assign_duties(board: Board, mode: Mode) -> None:
    """Switch on the backups that run whatever the strategy wants, so that it plans around them."""
    for machine in board.machines:
        if machine.unit.max_run_s and is_overdue(board, machine) and not _forms(board, machine):
            board.alert(
                machine.name, "long_run", f"has run for more than {machine.unit.max_run_s / 3600:g} h"
            )
        if machine.unit.kind != "electrolyser" and (duty := _duty(board, machine, machine.unit, mode)):
            machine.switch_on(duty.value)
            machine.duty = machine.duty or duty
            if duty is Duty.CHARGING and machine.on and machine.held_kw is None:
                machine.prefer(usable_kw(board, machine), inf, reasons.CHARGING)


def _duty(board: Board, machine: MachineLever, unit: Backup, mode: Mode) -> Duty | None:
    if _forms(board, machine):
        return Duty.FORMING
    if is_overdue(board, machine):
        return None
    if _batteries_call(board, machine, unit) and not is_quiet(board, machine):
        return Duty.CHARGING
    if machine.state.phase in UNDER_WAY:
        if mode is Mode.RETURNING:
            return Duty.GRID_UNSTEADY
        if _run_s(board, machine) < unit.min_run_s:
            return Duty.MIN_RUN
    if _exercise_is_due(board, machine, unit) and not is_quiet(board, machine):
        return Duty.EXERCISE
    return None


def _forms(board: Board, machine: MachineLever) -> bool:
    return machine.name in (board.former, board.chosen)


def _batteries_call(board: Board, machine: MachineLever, unit: Backup) -> bool:
    """From its start level until its stop level."""
    if unit.stop_soc_pct is None or board.on_grid or (soc_pct := board.soc_pct()) is None:
        return False
    if machine.state.phase in UNDER_WAY:
        return soc_pct < unit.stop_soc_pct
    return unit.start_soc_pct is not None and soc_pct <= unit.start_soc_pct


def _exercise_is_due(board: Board, machine: MachineLever, unit: Backup) -> bool:
    if unit.exercise_every_days is None:
        return False
    snapshot, state = board.snapshot, machine.state
    if state.phase in UNDER_WAY:
        return state.exercising and _run_s(board, machine) < unit.exercise_s
    stood = state.phase is Phase.OFF and snapshot.clock_s - state.since_s >= unit.exercise_every_days * 86_400
    return stood and not is_low_on_fuel(snapshot, machine.name, unit)


def _run_s(board: Board, machine: MachineLever) -> float:
    return board.snapshot.clock_s - machine.state.started_s


def usable_kw(board: Board, backup: MachineLever) -> float:
    """The most that the load and the batteries can take from it."""
    room_kw = board.spare_kw(backup.bus, board.group("battery"), up=False)
    return backup.kw + board.gap_kw(backup.bus) + room_kw


def is_overdue(board: Board, machine: MachineLever) -> bool:
    """Past its longest run, a backup runs only if the load needs it."""
    return machine.state.phase in UNDER_WAY and _run_s(board, machine) > (machine.unit.max_run_s or inf)


def is_quiet(board: Board, machine: MachineLever) -> bool:
    """In its quiet hours a backup runs only if the load needs it."""
    unit, time_s = machine.unit, board.snapshot.time_s
    if not isinstance(unit, Backup) or unit.quiet_hours is None:
        return False
    return time_s is None or unit.is_quiet_at(time_s, board.site.site.zone)  # schedules wait for a clock


def keep_spinning_reserve(board: Board, ladder: Ladder) -> None:
    """On an island, start backups until the spare power covers what the site asks for."""
    control = board.site.control
    if board.on_grid or not (
        control.reserve_kw or control.reserve_renewable_pct or control.reserve_largest_source
    ):
        return
    for kind in ("fuel_cell", "genset"):
        group = board.group(kind)
        for _ in group:  # a machine that starts may itself be the largest source
            lack_kw = _reserve_kw(board) - _spare_kw(board)
            if lack_kw <= 0:
                return
            idle = [machine for machine in board.backups if not machine.on]
            commit(board, group, lack_kw + sum(lever.high_kw for lever in group), reasons.RESERVE)
            for machine in idle:
                machine.duty = Duty.RESERVE if machine.on else None
            settle(board, ladder)
    if _reserve_kw(board) > _spare_kw(board) + 0.001:
        board.alert("", "low_reserve", "the spinning reserve cannot be met")


def _reserve_kw(board: Board) -> float:
    control = board.site.control
    sources = board.group("renewable")
    needs_kw = [control.reserve_kw, control.reserve_renewable_pct / 100 * sum(s.kw for s in sources)]
    if control.reserve_largest_source:  # a backup that fails takes its own spare power with it
        needs_kw += [source.kw for source in sources]
        needs_kw += [backup.high_kw for backup in board.backups if backup.name != board.former]
    return max(needs_kw)


def _spare_kw(board: Board) -> float:
    """Headroom of stores and running backups, and consumers that can be dropped at once."""
    givers = board.group("battery", "fuel_cell", "genset")
    droppable_kw = -sum(lever.kw for lever in board.group("electrolyser", "dump_load"))
    return board.spare_kw(board.ac, givers, up=True) + droppable_kw - board.gap_kw(board.ac)
