"""Advice from the optimiser, made off the control path. Plain data, so a cycle can be replayed with it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from controller.reasons import PLANNED, Reason, reason_for

StoredReason = Annotated[
    Reason,
    PlainValidator(lambda stored: reason_for(stored or PLANNED.code)),
    PlainSerializer(lambda reason: reason.code),
]


@dataclass(frozen=True, slots=True)
class PlanStep:
    """What should happen from one time to the next, and the prices by which to depart from it."""

    start_s: float  # Unix time
    end_s: float
    power_kw: Mapping[str, float]  # in each unit's natural direction
    levels: Mapping[str, float] = field(default_factory=dict)  # at the end: a battery's %, a tank's kg
    worth: Mapping[str, float] = field(default_factory=dict)  # of one more stored kWh, or kg
    price_per_kwh: float = 0.0  # with the fee
    export_price_per_kwh: float = 0.0
    import_cap_kw: float | None = None  # more would raise the month's peak
    curtailed_kw: float = 0.0
    floor_pct: float = 0.0  # the storm reserve, or an operator's
    shed: tuple[str, ...] = ()  # loads that go without, to keep energy for dearer ones
    purpose: StoredReason = PLANNED  # what stored energy is being saved for


@dataclass(frozen=True, slots=True)
class Plan:
    made_s: float  # Unix time
    expires_s: float
    steps: tuple[PlanStep, ...] = ()
    on_grid: bool = False
    degraded: tuple[str, ...] = ()  # what it had to do without
    missed: tuple[str, ...] = ()  # charge targets that are out of reach

    def step_at(self, time_s: float | None, on_grid: bool) -> PlanStep | None:
        """The step to follow now, or None if this plan does not hold."""
        if time_s is None or time_s >= self.expires_s or on_grid != self.on_grid:
            return None
        return next((step for step in self.steps if step.start_s <= time_s < step.end_s), None)
