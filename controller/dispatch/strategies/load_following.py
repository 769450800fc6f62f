"""Renewables first, then each unit in the order of merit, and no more than the load needs."""

from controller.dispatch.allocate import Allocation, MeritOrder, settle
from controller.dispatch.policy import MERIT_ORDER


def propose(allocation: Allocation) -> MeritOrder:
    settle(allocation, MERIT_ORDER, starting=True)
    return MERIT_ORDER
