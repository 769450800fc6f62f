"""An engine with its generator."""

from collections.abc import Iterator, Mapping
from typing import Literal

from controller import reasons
from controller.constraints import Constraint, at_least, at_most
from controller.quantities import Amount, Percent
from controller.reasons import Reason
from controller.units.base import Role, Values
from controller.units.machine import Backup


class Genset(Backup):
    role = Role.GENSET

    kind: Literal["genset"]
    idle_l_per_h: Amount = 0
    """Fuel used while it runs, whatever its power."""
    l_per_kwh: Amount = 0
    """Fuel for each kWh."""
    fuel_price_per_l: Amount = 0
    """The price of its fuel."""
    low_fuel_pct: Percent | None = None
    """At this fuel level it raises an alarm, and other gensets go first."""
    min_fuel_pct: Percent | None = None
    """At this fuel level it is stopped, before it draws air."""
    co2_kg_per_l: Amount = 2.68
    """Carbon dioxide from its fuel, for studies; the default is diesel's."""
    grid_forming: bool = False
    """It can set an island's voltage and frequency, and then takes no set-point."""

    @property
    def likeness(self) -> tuple[float, ...]:
        return *super().likeness, self.idle_l_per_h, self.l_per_kwh, self.fuel_price_per_l

    def unfitness(self, name: str, value: Values) -> Reason | None:
        return reasons.NO_FUEL if _fuel_is_down_to(self.min_fuel_pct, name, value) else None

    def is_low_on_fuel(self, name: str, value: Values) -> bool:
        return _fuel_is_down_to(self.low_fuel_pct, name, value)

    def marginal_price(self, worth: Mapping[str, float]) -> float:
        return self.l_per_kwh * self.fuel_price_per_l

    def bearable_kw(self, name: str, value: Values) -> tuple[float, float]:
        """It does not trip below its minimum load."""
        return 0.0, self.rated_kw

    def excesses(self, name: str, value: Values) -> Iterator[Constraint]:
        yield at_most(name, self.rated_kw, reasons.OVERLOADED)
        yield at_least(name, 0.0, reasons.REVERSE_POWER)

    def unattended_kw(self, power_kw: float, reason: Reason) -> tuple[float, float]:
        return self.min_kw, self.rated_kw


def _fuel_is_down_to(level_pct: float | None, name: str, value: Values) -> bool:
    if level_pct is None:
        return False
    fuel_pct = value(name, "fuel_pct")
    return fuel_pct is not None and fuel_pct <= level_pct
