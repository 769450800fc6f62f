"""Operators' overrides, put on the board as preferences and bars inside the guard's limits."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.lever import Bar, Duty, Lever, MachineLever
from controller.dispatch.snapshot import Override


def apply_bars(board: Board) -> None:
    """Overrides that take a unit away. Loads are the shedder's, and resets the sequencer's."""
    for override in board.snapshot.overrides:
        lever = board.levers.get(override.unit)
        if override.action == "reserve":
            _keep_reserve(board, override)
        elif lever is None:
            continue
        elif override.action == "out_of_service":
            _withdraw(board, lever, reasons.OUT_OF_SERVICE, Bar.TRIP)
        elif override.action == "stop" or (override.action == "hold" and not override.value):
            _withdraw(board, lever, reasons.OVERRIDE, Bar.ORDERED)


def apply_holds(board: Board) -> None:
    """Overrides that make a unit run. A held power gives way only if the site cannot balance."""
    for override in board.snapshot.overrides:
        lever = board.levers.get(override.unit)
        if isinstance(lever, MachineLever):
            if override.action == "start" or (override.action == "hold" and override.value):
                lever.switch_on(reasons.OVERRIDE)
                lever.duty = Duty.ORDERED
            if override.action == "hold" and (lever.on or lever.name == board.former):
                lever.held_kw = lever.sign * override.value
                lever.keep_hold()
        elif lever is not None and override.action == "hold":
            if override.unit in board.site.renewables:
                _cap_source(board, lever, override.value, reasons.OVERRIDE)
            else:
                kw = -override.value if override.unit in board.site.dump_loads else override.value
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


def _keep_reserve(board: Board, override: Override) -> None:
    backup_runs = any(m.state.started_s > (m.state.stopped_s or 0.0) for m in board.backups)
    for name in board.site.batteries:
        soc_pct = board.snapshot.value(name, "soc_pct")
        # A battery that has come to rest on the reserve stays there until it is well above it.
        resting = board.memory.asked_kw.get(name, 0.0) <= 0 and name != board.former
        margin_pct = board.site.control.hysteresis_pct if resting or backup_runs else 0.0
        if override.unit in ("", name) and soc_pct is not None and soc_pct <= override.value + margin_pct:
            board.levers[name].prefer(-inf, 0.0, reasons.HELD_RESERVE)
