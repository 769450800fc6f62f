"""A unit's power in this cycle, and the range that its constraints leave. All count into the bus."""

from math import inf
from typing import TYPE_CHECKING

from controller import reasons, units
from controller.constraints import POWER, RUN, Constraint
from controller.dispatch.allocate.bounds import UNBOUNDED, Bounds, resolve
from controller.dispatch.allocate.priority import Priority
from controller.dispatch.memory import MachineState, Phase
from controller.reasons import Reason

if TYPE_CHECKING:
    from controller.dispatch.sequence.state_machine import Situation

TINY_KW = 1e-7

_MEASURED, _PROTECTION, _RESPONSE = Priority.MEASURED, Priority.PROTECTION, Priority.RESPONSE


class Bus:
    __slots__ = ("net_kw",)

    def __init__(self, demand_kw: float) -> None:
        self.net_kw = -demand_kw  # supply less demand


class PowerRange:
    """`set` is the only way to move the power, and never leaves the range: nothing bypasses the guard."""

    # Until it is moved or constrained:
    kw, reason = 0.0, reasons.IDLE
    setpoint = UNBOUNDED  # what may be sent, where a rule says so
    preferred_low: tuple[float, Reason] = (-inf, reasons.IDLE)  # the low end before anything gave way

    def __init__(self, name: str, bus: Bus, bounds: Bounds) -> None:
        self.name, self.bus, self.bounds = name, bus, bounds
        self.low_kw, self.low_reason, self.high_kw, self.high_reason, _, _ = bounds

    def set(self, kw: float, reason: Reason) -> None:
        """Move as far as the range allows. A limit that binds gives its own reason."""
        if kw > self.high_kw:
            kw, reason = self.high_kw, self.high_reason if kw > self.high_kw + TINY_KW else reason
        elif kw < self.low_kw:
            kw, reason = self.low_kw, self.low_reason if kw < self.low_kw - TINY_KW else reason
        self.bus.net_kw += kw - self.kw
        self.kw, self.reason = kw, reason

    def explain(self, reason: Reason) -> None:
        """Give a better reason for the power that it has."""
        self.reason = reason

    def constrain(self, priority: Priority, constraint: Constraint) -> None:
        if constraint.quantity is POWER:
            self._take(self.bounds.under(priority, constraint))
        else:
            self.setpoint = self.setpoint.under(priority, constraint)

    def drop(self, priority: Priority) -> None:
        """Forget the constraints of one priority on its power."""
        kept = [ranked for ranked in self.bounds.constraints if ranked[0] is not priority]
        if len(kept) < len(self.bounds.constraints):
            self._take(resolve(kept))

    def relax(self, priority: Priority) -> bool:
        """Let one priority give way, and tell whether it was holding the power back."""
        low_kw, low_reason, high_kw = self.low_kw, self.low_reason, self.high_kw
        self.drop(priority)
        if self.low_kw < low_kw > self.preferred_low[0]:
            self.preferred_low = low_kw, low_reason
        at_low, at_high = self.kw <= low_kw + TINY_KW, self.kw >= high_kw - TINY_KW
        return (at_low and self.low_kw < low_kw) or (at_high and self.high_kw > high_kw)

    def _take(self, bounds: Bounds) -> None:
        self.bounds = bounds
        self.low_kw, self.low_reason, self.high_kw, self.high_reason, last_reason, _ = bounds
        if self.low_kw == self.high_kw:
            self.set(self.low_kw, last_reason)
        elif not self.low_kw <= self.kw <= self.high_kw:
            self.set(self.kw, self.reason)


class Machine(PowerRange):
    """Its bounds are those while it runs. Until it is switched on, its range is zero."""

    on = False  # it is wanted; the sequencer says when it runs
    inhibit: Reason | None = None  # the constraint on its running that wins is one of these two
    duty: Reason | None = None
    run_priority: Priority | None = None  # and this is its priority
    duties: tuple[Reason, ...] = ()  # also those that lost
    situation: "Situation | None" = None  # what the sequencer was told

    def __init__(self, name: str, bus: Bus, bounds: Bounds, unit: units.Machine, state: MachineState) -> None:
        self.name, self.bus, self.bounds, self.unit, self.state = name, bus, bounds, unit, state
        self.low_kw = self.high_kw = 0.0
        self.low_reason = self.high_reason = reasons.IDLE
        self.sign, self.is_backup = unit.sign, unit.sign > 0
        self.least_kw, self.most_kw = unit.min_kw, unit.rated_kw  # that it can do, in its natural direction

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

    def switch_on(self, reason: Reason) -> None:
        """Want it to run, from its minimum load."""
        if not (self.inhibit or self.on):
            self.on = True
            if not self._is_measured:
                self.low_kw, self.low_reason, self.high_kw, self.high_reason, _, _ = self.bounds
                self.set(self.sign * self.unit.min_kw, reason)

    def switch_off(self, reason: Reason) -> None:
        self.on = False
        if not self._is_measured:
            self.low_kw = self.high_kw = 0.0
            self.low_reason = self.high_reason = reason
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
        if runs:
            self.duties += (reason,)
        found_running = runs and self.inhibit is not None and priority is self.run_priority
        if self.run_priority is None or priority < self.run_priority or found_running:
            self.run_priority = priority
            self.duty, self.inhibit = (reason, None) if runs else (None, reason)
            (self.switch_on if runs else self.switch_off)(reason)

    @property
    def _is_measured(self) -> bool:
        """It is counted on for what its meter shows, whether it is wanted or not."""
        return self.bounds.constraints[0][0] is _MEASURED

    def _take(self, bounds: Bounds) -> None:
        self.bounds = bounds
        if self.on or self._is_measured:
            super()._take(bounds)
