"""What a rule demands of a unit. Its priority is its rule's, which `dispatch/policy.py` gives."""

from enum import StrEnum
from math import inf
from typing import NamedTuple

from controller.reasons import Reason


class Quantity(StrEnum):
    POWER = "power"  # in kW into the bus, so a consumer's is negative; for a machine, while it runs
    RUN = "run"  # 0 or 1
    SETPOINT = "set-point"  # in kW into the bus: what is sent, where that differs from what is counted on


POWER, RUN, SETPOINT = Quantity


class Constraint(NamedTuple):
    unit: str
    quantity: Quantity
    low: float
    high: float
    reason: Reason


def within(unit: str, low_kw: float, high_kw: float, reason: Reason) -> Constraint:
    return Constraint(unit, POWER, low_kw, high_kw, reason)


def at_least(unit: str, kw: float, reason: Reason) -> Constraint:
    return Constraint(unit, POWER, kw, inf, reason)


def at_most(unit: str, kw: float, reason: Reason) -> Constraint:
    return Constraint(unit, POWER, -inf, kw, reason)


def exactly(unit: str, kw: float, reason: Reason) -> Constraint:
    return Constraint(unit, POWER, kw, kw, reason)


def inhibit(unit: str, reason: Reason) -> Constraint:
    return Constraint(unit, RUN, 0.0, 0.0, reason)


def must_run(unit: str, reason: Reason) -> Constraint:
    return Constraint(unit, RUN, 1.0, 1.0, reason)


def send(unit: str, kw: float, reason: Reason) -> Constraint:
    return Constraint(unit, SETPOINT, kw, kw, reason)


def send_at_most(unit: str, kw: float, reason: Reason) -> Constraint:
    return Constraint(unit, SETPOINT, -inf, kw, reason)
