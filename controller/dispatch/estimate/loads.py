"""How long a switched load takes to show in the meters, and how long it must wait to return."""

from math import inf

from controller.dispatch.estimate.estimate import Estimate
from controller.dispatch.memory import LoadState

CONNECTED = LoadState()
RELAY_S = 1.9  # for a switched load to show in the meters
LONGEST_WAIT_S = 900.0
_SHORT_LIFE_S = 120.0  # a load that is shed again this soon waits longer the next time


def switched_ago_s(estimate: Estimate, state: LoadState) -> float:
    return inf if state.since_s is None else estimate.snapshot.clock_s - state.since_s


def least_wait_s(estimate: Estimate) -> float:
    return RELAY_S + estimate.site.control.confirm_s


def backed_off_s(estimate: Estimate, state: LoadState) -> float:
    if switched_ago_s(estimate, state) >= _SHORT_LIFE_S:
        return 0.0
    return min(max(2 * state.wait_s, least_wait_s(estimate)), LONGEST_WAIT_S)
