"""Balancing by merit order: climb the ladder for a deficit, descend it for a surplus."""

from math import inf
from typing import NamedTuple

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.commitment import commit
from controller.dispatch.lever import TINY_KW, Lever, share


class Rung(NamedTuple):
    """A group of levers, and the span of their total power that this rung covers."""

    group: str
    low_kw: float
    high_kw: float
    reason: str
    names: frozenset[str] | None = None  # only these units of the group


Ladder = tuple[Rung, ...]

CURTAIL = Rung("renewable", -inf, inf, reasons.CURTAILED)
DUMP = Rung("dump_load", -inf, 0.0, reasons.SURPLUS)
EXPORT = Rung("grid", -inf, 0.0, reasons.SURPLUS)
ELECTROLYSE = Rung("electrolyser", -inf, 0.0, reasons.SURPLUS)
CHARGE = Rung("battery", -inf, 0.0, reasons.SURPLUS)
DISCHARGE = Rung("battery", 0.0, inf, reasons.DEFICIT)
FUEL_CELL = Rung("fuel_cell", 0.0, inf, reasons.DEFICIT)
IMPORT = Rung("grid", 0.0, inf, reasons.DEFICIT)
GENSET = Rung("genset", 0.0, inf, reasons.DEFICIT)

MERIT_ORDER: Ladder = (CURTAIL, DUMP, EXPORT, ELECTROLYSE, CHARGE, DISCHARGE, FUEL_CELL, IMPORT, GENSET)

_STARTED_BY = {"fuel_cell": 1.0, "genset": 1.0, "electrolyser": -1.0}


def settle(board: Board, ladder: Ladder, *, starting: bool = False) -> None:
    """Balance the buses as far as the levers reach. With `starting`, machines are switched on."""
    if board.short():
        for rung in ladder:
            if rung.group in board.groups and _take(board, rung, 1.0, starting) and not board.short():
                break
    if board.overflowing():
        for rung in reversed(ladder):
            if rung.group in board.groups and _take(board, rung, -1.0, starting) and not board.overflowing():
                break


def _take(board: Board, rung: Rung, direction: float, starting: bool) -> bool:
    """Move one rung's levers towards balance, and tell whether any was asked to."""
    levers = board.groups[rung.group]
    if rung.names is not None:
        levers = [lever for lever in levers if lever.name in rung.names]
    if board.converter is None:
        return bool(levers) and _move(board, rung, levers, direction, starting)
    # The DC side goes first in a surplus: most often that is where it arises.
    buses = (board.ac, board.dc) if direction > 0 else (board.dc, board.ac)
    sides = [[lever for lever in levers if lever.bus is bus] for bus in buses]
    return sum(_move(board, rung, side, direction, starting) for side in sides if side) > 0


def _move(board: Board, rung: Rung, levers: list[Lever], direction: float, starting: bool) -> bool:
    first = levers[0]
    gap_kw = board.gap_kw(first.bus)
    now_kw = first.kw if len(levers) == 1 else sum([lever.kw for lever in levers])
    target_kw = now_kw + gap_kw
    if direction > 0:
        if gap_kw <= TINY_KW or now_kw >= rung.high_kw:
            return False
        target_kw = min(target_kw, rung.high_kw)
    else:
        if gap_kw >= -TINY_KW or now_kw <= rung.low_kw:
            return False
        target_kw = max(target_kw, rung.low_kw)
    if starting and _STARTED_BY.get(rung.group) == direction:
        commit(board, levers, abs(target_kw), rung.reason)
    reason = rung.reason if target_kw or rung is CURTAIL else reasons.IDLE
    if len(levers) == 1:
        first.set(target_kw, reason)
    else:
        share(levers, target_kw, reason)
    return True
