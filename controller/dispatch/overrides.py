"""Operators' overrides, put on the board as preferences and bars inside the guard's limits."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.lever import Bar, Duty, Lever, MachineLever
from controller.dispatch.snapshot import Override


def apply_bars(board: Board) -> None:
    """Overrides that take a unit away. Loads are the shedder's, and resets the sequencer's."""
    for wish in board.snapshot.overrides:
        lever = board.levers.get(wish.unit)
        if wish.action == "reserve":
            _keep_reserve(board, wish)
        elif lever is None:
            continue
        elif wish.action == "out_of_service":
            _withdraw(board, lever, reasons.OUT_OF_SERVICE, Bar.TRIP)
        elif wish.action == "stop" or (wish.action == "hold" and not wish.value):
            _withdraw(board, lever, reasons.OVERRIDE, Bar.ORDERED)


def apply_holds(board: Board) -> None:
    """Overrides that make a unit run. A held power gives way only if the site cannot balance."""
    for wish in board.snapshot.overrides:
        lever = board.levers.get(wish.unit)
        if isinstance(lever, MachineLever):
            if wish.action == "start" or (wish.action == "hold" and wish.value):
                lever.switch_on(reasons.OVERRIDE)
                lever.duty = Duty.ORDERED
            if wish.action == "hold" and (lever.on or lever.name == board.former):
                lever.held_kw = lever.sign * wish.value
                lever.keep_hold()
        elif lever is not None and wish.action == "hold":
            if wish.unit in board.site.renewables:
                _cap_source(board, lever, wish.value, reasons.OVERRIDE)
            else:
                kw = -wish.value if wish.unit in board.site.dump_loads else wish.value
                lever.prefer(kw, kw, reasons.OVERRIDE)


def _withdraw(board: Board, lever: Lever, reason: str, bar: Bar) -> None:
    if lever.name in (board.former, board.chosen):  # the lights stay on: it is only relieved
        if not isinstance(lever, MachineLever):
            lever.prefer(0.0, 0.0, reason)
    elif isinstance(lever, MachineLever):
        lever.forbid(reason, bar)
    elif lever.name in board.site.renewables:
        _cap_source(board, lever, 0.0, reason)
    elif lever.asked_kw is not None:  # it does not obey, so its measured power still counts
        lever.asked_kw = 0.0
    else:
        lever.relax()
        lever.fix(0.0, reason)


def _cap_source(board: Board, lever: Lever, cap_kw: float, reason: str) -> None:
    lever.asked_kw = max(0.0, min(cap_kw, board.site.renewables[lever.name].rated_kw))
    lever.narrow(-inf, lever.asked_kw, reason)
    if lever.name in board.held and board.memory.asked_kw[lever.name] == lever.asked_kw:
        lever.high_reason = reason  # also while it reads a little below its cap


def _keep_reserve(board: Board, wish: Override) -> None:
    backup_runs = any(m.state.started_s > (m.state.stopped_s or 0.0) for m in board.backups)
    for name in board.site.batteries:
        soc_pct = board.snapshot.value(name, "soc_pct")
        # A battery that has come to rest on the reserve stays there until it is well above it.
        resting = board.memory.asked_kw.get(name, 0.0) <= 0 and name != board.former
        margin_pct = board.site.control.hysteresis_pct if resting or backup_runs else 0.0
        if wish.unit in ("", name) and soc_pct is not None and soc_pct <= wish.value + margin_pct:
            board.levers[name].prefer(-inf, 0.0, reasons.HELD_RESERVE)
