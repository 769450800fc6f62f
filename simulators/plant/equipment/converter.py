"""The converter between the buses. The plant sets its power, from their balance."""

from controller import units
from simulators.plant.equipment.base import Equipment

_BUFFER = 0.1  # of its rating: what its DC link and local droop make up


class Converter(Equipment):
    unit: units.Converter

    def bearable_kw(self) -> tuple[float, float]:
        return -_BUFFER * self.unit.rated_kw, _BUFFER * self.unit.rated_kw
