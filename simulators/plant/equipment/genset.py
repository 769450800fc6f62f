"""An engine with its generator."""

from controller import units
from simulators.plant.equipment.machine import Machine


class Genset(Machine):
    unit: units.Genset
    start_delay_s = 5.0
    fuel_pct = 100.0  # for a test to change

    @property
    def is_supplied(self) -> bool:
        return self.fuel_pct > 0

    def report(self) -> dict[str, float]:
        return super().report() | {"fuel_pct": self.fuel_pct}
