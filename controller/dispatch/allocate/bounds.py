"""Resolves the constraints on one quantity of one unit into a range."""

from collections.abc import Iterable
from math import inf
from operator import itemgetter
from typing import NamedTuple

from controller import reasons
from controller.constraints import Constraint
from controller.dispatch.allocate.priority import Priority
from controller.reasons import Reason

Ranked = tuple[Priority, Constraint]


class Bounds(NamedTuple):
    """Each constraint narrows what those above it leave. One that lies outside that gets its nearest end."""

    low: float = -inf
    low_reason: Reason = reasons.IDLE
    high: float = inf
    high_reason: Reason = reasons.IDLE
    last_reason: Reason = reasons.IDLE  # of the last constraint that narrowed it
    constraints: tuple[Ranked, ...] = ()  # the highest priority first

    def under(self, priority: Priority, constraint: Constraint) -> "Bounds":
        """With one more constraint. Among equal priorities the earlier wins."""
        low, low_reason, high, high_reason, last_reason, before = self
        constraints = (*before, (priority, constraint))
        _, _, least, most, reason = constraint
        if least == most and before and priority < before[0][0]:  # it outranks all the others
            return Bounds(least, reason, most, reason, reason, ((priority, constraint), *before))
        if before and priority < before[-1][0]:
            return resolve(sorted(constraints, key=itemgetter(0)))
        if low < high and least == most:  # a value that is out of reach is explained by what keeps it so
            reason = high_reason if least > high else low_reason if least < low else reason
            return Bounds(self.clip(least), reason, self.clip(least), reason, reason, constraints)
        if low < high:
            if least > low:
                low, low_reason, last_reason = min(least, high), reason, reason
            if most < high:
                high, high_reason, last_reason = max(most, low), reason, reason
        return Bounds(low, low_reason, high, high_reason, last_reason, constraints)

    def clip(self, value: float) -> float:
        return max(self.low, min(value, self.high))


UNBOUNDED = Bounds()


def resolve(constraints: Iterable[Ranked]) -> Bounds:
    bounds = UNBOUNDED
    for priority, constraint in constraints:
        bounds = bounds.under(priority, constraint)
    return bounds
