"""A load behind its relay."""

from controller import units
from drivers.reading import Reading
from simulators.plant.equipment.base import Equipment, Row


class Load(Equipment):
    unit: units.Load

    def __init__(self, name: str, unit: units.Load) -> None:
        super().__init__(name, unit)
        self.column, self.demand_kw = f"{name}.demand_kw", 0.0
        self.surge = 1.0  # for a test to multiply its demand by

    def expose(self, row: Row) -> None:
        self.demand_kw = row[self.column] * self.surge

    def follow(self, real_s: float | None) -> None:
        self.power_kw = 0.0 if self.faulted else self.demand_kw * self.commands.get("connect", 1.0)

    def before_step(self) -> dict[str, Reading]:
        return {"power_kw": Reading(self.demand_kw)}

    def report(self) -> dict[str, float]:
        return super().report() | {"connected": 0.0 if self.faulted else self.commands.get("connect", 1.0)}
