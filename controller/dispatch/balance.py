"""Makes up the difference between what the strategy wanted and what really runs."""

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.former import bearable_kw
from controller.dispatch.ladder import MERIT_ORDER, Ladder, settle
from controller.dispatch.memory import Phase


def balance(board: Board, ladder: Ladder) -> None:
    """First within every preference; then, if that is not enough, within the guard's limits alone."""
    if board.short() or board.overflowing():
        settle(board, ladder)
        settle(board, MERIT_ORDER)
    if board.short() or board.overflowing():
        # Those that a preference held back go first, or a few watts would have their group shared afresh.
        freed = frozenset(name for name, lever in board.levers.items() if lever.relax())
        settle(board, tuple(rung._replace(names=freed) for rung in MERIT_ORDER))
        settle(board, MERIT_ORDER)
        if board.live and not board.on_grid:
            _back_off(board)


def _back_off(board: Board) -> None:
    """To save an island, a machine may come down faster than its ramp, and a backup below its minimum."""
    former = board.former_lever
    slack_kw = max(former.low_kw - bearable_kw(board)[0], 0.0) if former else 0.0
    for machine in reversed(board.machines):
        if (
            machine.state.phase is not Phase.RUNNING
            or machine.asked_kw is not None
            or machine.name in board.recovery
            or machine is former
        ):
            continue
        if not machine.is_backup and board.short():
            machine.high_kw = -machine.unit.min_kw
            machine.set(machine.kw + max(board.gap_kw(machine.bus), 0.0), reasons.BACKING_OFF)
        elif machine.is_backup and (excess_kw := -board.gap_kw(machine.bus) - slack_kw) > 0:
            machine.low_kw = 0.0
            machine.set(max(machine.kw - excess_kw, 0.0), reasons.BACKING_OFF)
