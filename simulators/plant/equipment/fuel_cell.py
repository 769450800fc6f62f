"""A fuel cell, which draws on a hydrogen tank."""

from controller import units
from simulators.plant.equipment.base import ON_KW
from simulators.plant.equipment.machine import TankUser


class FuelCell(TankUser):
    unit: units.FuelCell
    start_delay_s = 3.0

    @property
    def is_supplied(self) -> bool:
        return self.tank.mass_kg > 0

    def account(self, step_h: float) -> None:
        if self.power_kw > ON_KW:
            self.tank.add(-(self.unit.idle_kg_per_h + self.unit.kg_per_kwh * self.power_kw) * step_h)
