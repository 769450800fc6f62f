"""Renewables first, then each unit in the order of merit, and no more than the load needs."""

from controller.dispatch.board import Board
from controller.dispatch.ladder import MERIT_ORDER, Ladder, settle
from controller.dispatch.plan import Plan


def propose(board: Board, plan: Plan | None) -> Ladder:
    settle(board, MERIT_ORDER, starting=True)
    return MERIT_ORDER
