"""Resolves the constraints, commits machines, balances the buses and sheds load."""

from controller.dispatch.allocate.allocation import Allocation
from controller.dispatch.allocate.merit import MeritOrder, settle
from controller.dispatch.allocate.priority import Priority
from controller.dispatch.allocate.ranges import TINY_KW, Machine, PowerRange
from controller.dispatch.allocate.rulebook import Level, Policy, Rule, Stage, asked

__all__ = [
    "TINY_KW",
    "Allocation",
    "Level",
    "Machine",
    "MeritOrder",
    "Policy",
    "PowerRange",
    "Priority",
    "Rule",
    "Stage",
    "asked",
    "settle",
]
