"""A tank of compressed hydrogen."""

from typing import Literal, Self

from pydantic import model_validator

from controller.quantities import Amount, Number, Positive, in_order
from controller.units.base import BaseUnit, Values

_NOBLE_BAR = 1545.0  # R T / b for hydrogen at 15 °C


class HydrogenTank(BaseUnit):
    kind: Literal["hydrogen_tank"]
    capacity_kg: Positive
    """Hydrogen in the full tank."""
    min_kg: Amount = 0
    """It is not drawn below this."""
    initial_kg: Amount | None = None
    """Where a simulation starts; left out, at the minimum."""
    full_pressure_bar: Positive | None = None
    """The pressure when full. Needed if the tank reports no mass; filling ends there."""
    max_temperature_c: Number | None = None
    """It is neither filled nor drawn while it reads hotter than this."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        in_order(self, "min_kg", "capacity_kg")
        in_order(self, "initial_kg", "capacity_kg")
        return self

    def mass_at_kg(self, pressure_bar: float) -> float:
        """By the Abel-Noble gas law: at 350 bar a tank holds a fifth less than an ideal gas would."""
        full_bar = self.full_pressure_bar or 1.0
        return (
            self.capacity_kg
            * pressure_bar
            * (_NOBLE_BAR + full_bar)
            / (full_bar * (_NOBLE_BAR + pressure_bar))
        )

    def pressure_at_bar(self, mass_kg: float) -> float:
        full_bar, filled = self.full_pressure_bar or 1.0, mass_kg / self.capacity_kg
        return filled * full_bar * _NOBLE_BAR / (_NOBLE_BAR + full_bar * (1 - filled))

    def level_kg(self, name: str, value: Values) -> float | None:
        """From its mass, or else from its pressure."""
        mass_kg = value(name, "mass_kg")
        if mass_kg is not None or self.full_pressure_bar is None:
            return mass_kg
        pressure_bar = value(name, "pressure_bar")
        return None if pressure_bar is None else self.mass_at_kg(pressure_bar)

    def is_at_full_pressure(self, name: str, value: Values) -> bool:
        if self.full_pressure_bar is None:
            return False
        pressure_bar = value(name, "pressure_bar")
        return pressure_bar is not None and pressure_bar >= self.full_pressure_bar
