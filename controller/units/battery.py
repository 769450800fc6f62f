"""A battery with its inverter."""

from collections.abc import Iterator
from math import inf
from typing import Literal, Self

from pydantic import model_validator

from controller import reasons
from controller.constraints import Constraint, at_least, at_most, within
from controller.quantities import Amount, Fraction, Number, Percent, Positive, in_order
from controller.reasons import Reason
from controller.units.base import BaseUnit, Role, Setpoints, Values


def bms_limits_kw(name: str, value: Values) -> tuple[float, float]:
    """The charge and discharge limits that a battery reports. Zero means zero; makers differ on the sign."""
    charge_kw, discharge_kw = value(name, "charge_limit_kw"), value(name, "discharge_limit_kw")
    return inf if charge_kw is None else abs(charge_kw), inf if discharge_kw is None else abs(discharge_kw)


class Battery(BaseUnit):
    sign, role, steered_by = 1, Role.STORAGE, "power_setpoint_kw"

    kind: Literal["battery"]
    capacity_kwh: Positive
    """Energy between 0 and 100 %."""
    charge_kw: Amount
    """The most it can take."""
    discharge_kw: Amount
    """The most it can give."""
    charge_efficiency: Fraction = 1
    """The share of charging energy that is stored."""
    discharge_efficiency: Fraction = 1
    """The share of stored energy that comes out."""
    min_soc_pct: Percent = 0
    """It is not discharged below this."""
    max_soc_pct: Percent = 100
    """It is not charged above this."""
    initial_soc_pct: Percent | None = None
    """Where a simulation starts; left out, at the minimum."""
    self_discharge_pct_per_h: Percent = 0
    """The share of its charge that it loses each hour."""
    wear_cost_per_kwh: Amount = 0
    """The cost of each kWh discharged."""
    max_temperature_c: Number | None = None
    """It rests while it reads hotter than this."""
    grid_forming: bool = False
    """It sets an island's voltage and frequency, and then takes no set-point."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        in_order(self, "min_soc_pct", "max_soc_pct")
        return self

    @property
    def usable_kwh(self) -> float:
        """What its cells hold between its limits."""
        return self.capacity_kwh * (self.max_soc_pct - self.min_soc_pct) / 100

    def drawn_kw(self, power_kw: float) -> float:
        """What leaves the cells for this power at the terminals."""
        return power_kw / self.discharge_efficiency if power_kw > 0 else power_kw * self.charge_efficiency

    @property
    def rating_kw(self) -> float | None:
        return max(self.charge_kw, self.discharge_kw) or None

    def headroom_kwh(self, soc_pct: float, step_s: float) -> tuple[float, float]:
        """The room below its maximum and the energy above its minimum, after a step's self-discharge."""
        if self.self_discharge_pct_per_h:
            soc_pct *= (1 - self.self_discharge_pct_per_h / 100) ** (step_s / 3600)
        room_pct, left_pct = max(self.max_soc_pct - soc_pct, 0.0), max(soc_pct - self.min_soc_pct, 0.0)
        return room_pct * self.capacity_kwh / 100, left_pct * self.capacity_kwh / 100

    def ratings(self, name: str) -> Iterator[Constraint]:
        yield within(name, -self.charge_kw, self.discharge_kw, reasons.RATING)

    def limits(self, name: str, value: Values, step_s: float) -> Iterator[Constraint]:
        if (soc_pct := value(name, "soc_pct")) is None:
            return
        (room_kwh, stored_kwh), step_h = self.headroom_kwh(soc_pct, step_s), step_s / 3600
        if (most_kw := stored_kwh * self.discharge_efficiency / step_h) < self.discharge_kw:
            yield at_most(name, most_kw, reasons.EMPTY)
        if (most_kw := room_kwh / self.charge_efficiency / step_h) < self.charge_kw:
            yield at_least(name, -most_kw, reasons.FULL)

    def bearable_kw(self, name: str, value: Values) -> tuple[float, float]:
        """It does not trip at its minimum or maximum state of charge, so half the way beyond is allowed."""
        soc_pct, (low_kw, high_kw) = value(name, "soc_pct"), self._permitted_kw(name, value)
        may_charge = soc_pct is None or soc_pct < (100 + self.max_soc_pct) / 2
        may_discharge = soc_pct is None or soc_pct > self.min_soc_pct / 2
        return low_kw * may_charge, high_kw * may_discharge

    def excesses(self, name: str, value: Values) -> Iterator[Constraint]:
        yield within(name, *self._permitted_kw(name, value), reasons.OVERLOADED)

    def _permitted_kw(self, name: str, value: Values) -> tuple[float, float]:
        charge_kw, discharge_kw = bms_limits_kw(name, value)
        return -min(self.charge_kw, charge_kw), min(self.discharge_kw, discharge_kw)

    def shutdown_setpoints(self, last: Setpoints, *, needed: bool) -> Setpoints:
        return {"power_setpoint_kw": 0.0}

    def unattended_kw(self, power_kw: float, reason: Reason) -> tuple[float, float]:
        full = reason in (reasons.FULL, reasons.FULL_AND_TAKING)
        return min(power_kw, 0.0) if full else -self.charge_kw, self.discharge_kw
