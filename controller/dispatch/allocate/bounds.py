"""Resolves the constraints on one quantity of one unit into a range."""

from collections.abc import Iterable
from math import inf
from operator import itemgetter

from controller import reasons
from controller.constraints import Constraint
from controller.dispatch.allocate.priority import Priority
from controller.reasons import Reason

Ranked = tuple[Priority, Constraint]


class Bounds:
    """Each constraint narrows what those above it leave. One that lies outside that gets its nearest end."""

    __slots__ = ("constraints", "fixed_reason", "high_kw", "high_reason", "low_kw", "low_reason")
    constraints: tuple[Ranked, ...]  # the highest priority first

    def __init__(self, constraints: Iterable[Ranked] = ()) -> None:
        self._resolve(constraints)

    def add(self, priority: Priority, constraint: Constraint) -> None:
        """Among equal priorities the earlier wins."""
        before = self.constraints
        self.constraints = (*before, (priority, constraint))
        if before and priority < before[-1][0]:
            self._resolve(self.constraints)
        else:
            self._narrow(constraint)

    def clip(self, kw: float) -> float:
        return max(self.low_kw, min(kw, self.high_kw))

    def _resolve(self, constraints: Iterable[Ranked]) -> None:
        self.constraints = tuple(sorted(constraints, key=itemgetter(0)))
        self.low_kw, self.high_kw = -inf, inf
        self.low_reason = self.high_reason = reasons.IDLE
        self.fixed_reason: Reason | None = None  # of the constraint that left only one value, if any has
        for _, constraint in self.constraints:
            self._narrow(constraint)

    def _narrow(self, constraint: Constraint) -> None:
        if self.fixed_reason:
            return
        _, _, least, most, reason = constraint
        if least == most:  # a value that is out of reach is explained by the limit that keeps it so
            if least > self.high_kw:
                reason = self.high_reason
            elif least < self.low_kw:
                reason = self.low_reason
            self.low_kw = self.high_kw = self.clip(least)
            self.low_reason = self.high_reason = reason
        else:
            if least > self.low_kw:
                self.low_kw, self.low_reason = min(least, self.high_kw), reason
            if most < self.high_kw:
                self.high_kw, self.high_reason = max(most, self.low_kw), reason
        if self.low_kw == self.high_kw:
            self.fixed_reason = reason
