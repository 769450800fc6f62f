"""Decides what each unit does. Pure: no I/O and no clock."""

from controller.dispatch.decide import decide
from controller.dispatch.decision import Alert, Command, Decision, Mode
from controller.dispatch.memory import Memory
from controller.dispatch.plan import Plan
from controller.dispatch.snapshot import Override, Snapshot

__all__ = ["Alert", "Command", "Decision", "Memory", "Mode", "Override", "Plan", "Snapshot", "decide"]
