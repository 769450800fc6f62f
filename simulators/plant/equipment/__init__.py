"""Each kind of equipment: what it does with a command, and what it reports. A new one needs no line here."""

from importlib import import_module
from pkgutil import iter_modules

from simulators.plant.equipment.base import ON_KW, Equipment, Row, equipment_for
from simulators.plant.equipment.battery import Battery
from simulators.plant.equipment.converter import Converter
from simulators.plant.equipment.grid import Grid
from simulators.plant.equipment.hydrogen_tank import Tank
from simulators.plant.equipment.load import Load
from simulators.plant.equipment.machine import Machine

__all__ = [
    "ON_KW",
    "Battery",
    "Converter",
    "Equipment",
    "Grid",
    "Load",
    "Machine",
    "Row",
    "Tank",
    "equipment_for",
]

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
