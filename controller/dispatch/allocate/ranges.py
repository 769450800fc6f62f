"""A unit's power in this cycle, and the range that its constraints leave. All count into the bus."""

from collections.abc import Iterable
from math import inf
from operator import itemgetter
from typing import TYPE_CHECKING

from controller import reasons, units
from controller.constraints import POWER, RUN, Constraint, exactly
from controller.dispatch.allocate.bounds import Bounds, Ranked
from controller.dispatch.allocate.priority import Priority
from controller.dispatch.memory import MachineState, Phase
from controller.reasons import Reason

if TYPE_CHECKING:
    from controller.dispatch.sequence.state_machine import Situation

TINY_KW = 1e-7

_STANDING = Bounds([(Priority.STRATEGY, exactly("", 0.0, reasons.IDLE))])
_NO_PREFERENCE = -inf, reasons.IDLE
_MEASURED, _PROTECTION, _RESPONSE = Priority.MEASURED, Priority.PROTECTION, Priority.RESPONSE


class Bus:
    __slots__ = ("net_kw",)

    def __init__(self, demand_kw: float) -> None:
        self.net_kw = -demand_kw  # supply less demand


class PowerRange(Bounds):
    """`set` is the only way to move the power, and never leaves the range: nothing bypasses the guard."""

    __slots__ = ("bus", "kw", "name", "preferred_low", "reason", "setpoint")

    def __init__(self, name: str, bus: Bus, start: Bounds) -> None:
        self.name, self.bus = name, bus
        self.constraints, self.fixed_reason = start.constraints, start.fixed_reason
        self.low_kw, self.low_reason = start.low_kw, start.low_reason
        self.high_kw, self.high_reason = start.high_kw, start.high_reason
        self.kw, self.reason = 0.0, reasons.IDLE
        self.setpoint: Bounds | None = None  # what may be sent, if a rule says so
        self.preferred_low = _NO_PREFERENCE  # the low end before anything gave way

    def set(self, kw: float, reason: Reason) -> None:
        """Move as far as the range allows. A limit that binds gives its own reason."""
        if kw > self.high_kw:
            reason = self.high_reason if kw > self.high_kw + TINY_KW else reason
            kw = self.high_kw
        elif kw < self.low_kw:
            reason = self.low_reason if kw < self.low_kw - TINY_KW else reason
            kw = self.low_kw
        self.bus.net_kw += kw - self.kw
        self.kw, self.reason = kw, reason

    def explain(self, reason: Reason) -> None:
        """Give a better reason for the power that it has."""
        self.reason = reason

    def constrain(self, priority: Priority, constraint: Constraint) -> None:
        if constraint.quantity is POWER:
            self.add(priority, constraint)
            self._move_within()
        else:
            self.setpoint = self.setpoint or Bounds()
            self.setpoint.add(priority, constraint)

    def reasons_at(self, priority: Priority) -> list[Reason]:
        """Of its constraints of one priority, whether they bind or not."""
        return [constraint.reason for rank, constraint in self.constraints if rank is priority]

    def drop(self, priority: Priority) -> None:
        """Forget the constraints of one priority on its power."""
        kept = [ranked for ranked in self.constraints if ranked[0] is not priority]
        if len(kept) < len(self.constraints):
            self._resolve(kept)
            self._move_within()

    def relax(self, priority: Priority) -> bool:
        """Let one priority give way, and tell whether it was restricting the power."""
        low_kw, low_reason, high_kw = self.low_kw, self.low_reason, self.high_kw
        self.drop(priority)
        if low_kw > max(self.low_kw, self.preferred_low[0]):
            self.preferred_low = low_kw, low_reason
        at_low, at_high = self.kw <= low_kw + TINY_KW, self.kw >= high_kw - TINY_KW
        return (at_low and self.low_kw < low_kw) or (at_high and self.high_kw > high_kw)

    def _move_within(self) -> None:
        if self.fixed_reason:
            self.set(self.low_kw, self.fixed_reason)
        elif not self.low_kw <= self.kw <= self.high_kw:
            self.set(self.kw, self.reason)


class Machine(PowerRange):
    """Its constraints on power apply while it is switched on. Until then its range is zero."""

    __slots__ = (
        "duty",
        "inhibit",
        "is_backup",
        "least_kw",
        "most_kw",
        "on",
        "run_constraints",
        "run_priority",
        "sign",
        "situation",
        "state",
        "unit",
    )

    def __init__(self, name: str, bus: Bus, bounds: Bounds, unit: units.Machine, state: MachineState) -> None:
        PowerRange.__init__(self, name, bus, _STANDING)
        self.constraints, self.unit, self.state = bounds.constraints, unit, state
        self.sign = unit.sign
        self.is_backup = self.sign > 0
        self.least_kw, self.most_kw = unit.min_kw, unit.rated_kw  # that it can do, in its natural direction
        self.on = False  # it is wanted; the sequencer says when it runs
        self.inhibit: Reason | None = None  # the constraint on its running that wins is one of these two
        self.duty: Reason | None = None
        self.run_priority: Priority | None = None  # and this is its priority
        self.run_constraints: tuple[Ranked, ...] = ()  # also those that lost
        self.situation: Situation | None = None  # what the sequencer was told

    @property
    def tank(self) -> str | None:
        return self.unit.tank if isinstance(self.unit, units.TankUser) else None

    @property
    def tripped(self) -> bool:
        """Whether it runs is settled above its timers: by protection, or by someone else."""
        return self.run_priority is not None and self.run_priority <= _PROTECTION

    @property
    def available(self) -> bool:
        return self.run_priority is None or not (self.inhibit or self.tripped)

    @property
    def is_coming(self) -> bool:
        return self.on and self.available and self.state.phase is not Phase.RUNNING

    def reasons_at(self, priority: Priority) -> list[Reason]:
        on_running = [constraint.reason for rank, constraint in self.run_constraints if rank is priority]
        return super().reasons_at(priority) + on_running

    @property
    def inhibits(self) -> list[Reason]:
        return [constraint.reason for _, constraint in self.run_constraints if not constraint.high]

    @property
    def is_charging(self) -> bool:
        """It runs to charge the batteries, whatever else it runs for."""
        return any(each.reason is reasons.CHARGING for _, each in self.run_constraints) and self.available

    def switch_on(self, reason: Reason) -> None:
        """Want it to run, from its minimum load."""
        if not (self.inhibit or self.on):
            self.on = True
            if not self._is_measured:
                self._resolve(self.constraints)
                self.set(self.sign * self.unit.min_kw, reason)

    def switch_off(self, reason: Reason) -> None:
        self.on = False
        if not self._is_measured:
            self.low_kw = self.high_kw = 0.0
            self.low_reason = self.high_reason = self.fixed_reason = reason
            self.set(0.0, reason)

    def constrain(self, priority: Priority, constraint: Constraint) -> None:
        if constraint.quantity is RUN:
            self._constrain_running(priority, constraint)
            return
        super().constrain(priority, constraint)
        if constraint.quantity is POWER and _PROTECTION <= priority <= _RESPONSE:
            least_kw, most_kw = sorted((self.sign * constraint.low, self.sign * constraint.high))
            self.most_kw = max(min(self.most_kw, most_kw), self.least_kw)
            self.least_kw = min(max(self.least_kw, least_kw), self.most_kw)

    def _constrain_running(self, priority: Priority, constraint: Constraint) -> None:
        reason, runs = constraint.reason, constraint.low > 0
        self.run_constraints += ((priority, constraint),)
        # Within one priority the earlier wins, except that a machine which is found running is not resting.
        found_running = runs and self.inhibit is reasons.RESTING and priority is self.run_priority
        if self.run_priority is None or priority < self.run_priority or found_running:
            self.run_priority = priority
            self.duty, self.inhibit = (reason, None) if runs else (None, reason)
            (self.switch_on if runs else self.switch_off)(reason)

    @property
    def _is_measured(self) -> bool:
        """It is counted on for what its meter shows, whether it is wanted or not."""
        return self.constraints[0][0] is _MEASURED

    def _resolve(self, constraints: Iterable[Ranked]) -> None:
        ranked = sorted(constraints, key=itemgetter(0))
        if self.on or ranked[0][0] is _MEASURED:
            super()._resolve(ranked)
        else:
            self.constraints = tuple(ranked)
