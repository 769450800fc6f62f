"""A tank of compressed hydrogen."""

from controller import units
from drivers.reading import Reading
from simulators.plant.equipment.base import Equipment


class Tank(Equipment):
    unit: units.HydrogenTank

    def __init__(self, name: str, unit: units.HydrogenTank) -> None:
        super().__init__(name, unit)
        self.mass_kg = unit.min_kg if unit.initial_kg is None else unit.initial_kg

    def add(self, mass_kg: float) -> None:
        self.mass_kg = max(0.0, min(self.mass_kg + mass_kg, self.unit.capacity_kg))

    def before_step(self) -> dict[str, Reading]:
        return {"mass_kg": Reading(self.mass_kg)}

    def report(self) -> dict[str, float]:
        points = {
            "mass_kg": self.mass_kg,
            "temperature_c": 15.0 + self.overheated_c,
            "fault": float(self.faulted),
        }
        if self.unit.full_pressure_bar is not None:
            points["pressure_bar"] = self.unit.pressure_at_bar(self.mass_kg)
        return points
