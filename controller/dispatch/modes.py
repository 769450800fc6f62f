"""The site's mode, as one state machine, and the unit that forms the grid."""

from controller.dispatch.board import Board
from controller.dispatch.decision import Mode
from controller.dispatch.former import is_out_of_fuel, is_too_hot
from controller.dispatch.memory import Phase, Supply
from controller.dispatch.sequencer import is_resting
from controller.site.units import Genset

_DEAD_HZ = 10.0
_DRAWING_KW = 0.5


def find_supply(board: Board) -> Supply:
    """Work out who forms the grid, note it on the board, and give the next state."""
    before = board.memory.supply
    on_grid, grid_back_s = _watch_grid(board, before)
    board.on_grid = on_grid
    if on_grid:
        board.former = next(iter(board.site.grids))
    else:
        board.chosen = _first_available(board)
        board.former = _holder(board, board.chosen) if board.live else board.chosen
    if on_grid:
        mode = Mode.GRID_TIED if grid_is_steady(board, grid_back_s) else Mode.RETURNING
    elif board.live and _is_dark(board):
        mode = Mode.BLACKOUT
    elif before.mode is Mode.BLACKOUT or (before.mode is Mode.BLACK_START and _restoring(board)):
        mode = Mode.BLACK_START
    else:
        mode = Mode.ISLANDED if grid_back_s is None else Mode.RETURNING
    if mode is Mode.GRID_TIED:
        grid_back_s = None
    unchanged = mode is before.mode and on_grid == before.on_grid and grid_back_s == before.grid_back_s
    return before if unchanged else Supply(mode, on_grid, grid_back_s)


def grid_is_steady(board: Board, grid_back_s: float | None) -> bool:
    if grid_back_s is None:
        return board.on_grid
    return board.snapshot.clock_s - grid_back_s >= next(iter(board.site.grids.values())).steady_s


def _watch_grid(board: Board, before: Supply) -> tuple[bool, float | None]:
    """Whether the site is on the grid, and since when the grid has been back after an outage."""
    for name in board.site.grids:
        closed, mains_ok = board.snapshot.value(name, "connected"), board.snapshot.value(name, "mains_ok")
        if closed is None and not board.snapshot.offers(name, "connected"):
            closed = mains_ok if board.snapshot.offers(name, "mains_ok") else 1.0
        # A lost reading changes nothing: the last known state of the breaker stands.
        on_grid = (before.on_grid if closed is None else bool(closed)) and mains_ok != 0
        if not (on_grid or mains_ok):
            return False, None
        if before.grid_back_s is None and not (on_grid and before.on_grid):
            return on_grid, board.snapshot.clock_s
        return on_grid, before.grid_back_s
    return False, None


def _first_available(board: Board) -> str | None:
    """The first available unit that can form the grid. One that is merely unread is still at it."""
    formers = board.site.formers
    if len(formers) < 2:
        return formers[0] if formers else None
    return next((name for name in formers if _available(board, name)), formers[0])


def _holder(board: Board, chosen: str | None) -> str | None:
    """Until a chosen genset has taken over, whichever unit is live still forms the grid."""
    if len(board.site.formers) < 2 or chosen not in board.site.machines:
        return chosen
    state = board.memory.machines.get(chosen or "")
    if state is not None and state.phase is Phase.RUNNING and _is_live(board, chosen or ""):
        return chosen
    return next((name for name in board.site.formers if _is_live(board, name)), chosen)


def _is_live(board: Board, name: str) -> bool:
    running, state = board.snapshot.value(name, "running"), board.memory.machines.get(name)
    if board.snapshot.value(name, "fault") or name not in board.site.machines:
        return not board.snapshot.value(name, "fault")
    return bool(running) if running is not None else state is not None and state.phase is Phase.RUNNING


def _available(board: Board, name: str) -> bool:
    snapshot, state, unit = board.snapshot, board.memory.machines.get(name), board.site.units[name]
    if snapshot.value(name, "fault"):
        return False
    if not isinstance(unit, Genset):  # no command ends a battery's forming
        return True
    if any(wish.unit == name and wish.action == "out_of_service" for wish in snapshot.overrides):
        return False
    if is_too_hot(board, name, unit.max_temperature_c) or is_out_of_fuel(snapshot, name, unit):
        return False
    if state is None or snapshot.value(name, "running"):
        return True
    never_heard = state.phase is Phase.UNSEEN and snapshot.value(name, "power_kw") is None
    if never_heard or is_resting(state, unit, snapshot.clock_s):
        return False
    return state.phase is not Phase.LOCKED_OUT and snapshot.value(name, "auto") != 0


def _is_dark(board: Board) -> bool:
    value, name = board.snapshot.value, board.former
    if name is not None and (frequency_hz := value(name, "frequency_hz")) is not None:
        if frequency_hz >= _DEAD_HZ:
            return False
    elif name is None:
        if not board.site.grids:
            return False  # something that the site file does not name forms this grid
    elif isinstance(board.site.units[name], Genset):
        if value(name, "running") != 0:
            return False
    elif not value(name, "fault"):
        return False
    others = (other for other in board.site.formers if other != name)  # one may be handing over
    return not any((value(unit, "power_kw") or 0.0) > _DRAWING_KW for unit in (*board.site.loads, *others))


def _restoring(board: Board) -> bool:
    return any(state.shed for state in board.memory.loads.values())
