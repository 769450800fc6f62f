"""The kinds of unit. All that is particular to a kind is in its module."""

from typing import Annotated

from pydantic import Field

from controller.units.base import BaseUnit, Cost, Role, Values
from controller.units.battery import Battery
from controller.units.converter import Converter
from controller.units.dump_load import DumpLoad
from controller.units.electrolyser import Electrolyser
from controller.units.fuel_cell import FuelCell
from controller.units.genset import Genset
from controller.units.grid import Grid
from controller.units.hydrogen_tank import HydrogenTank
from controller.units.load import Load
from controller.units.machine import Backup, Machine, TankUser
from controller.units.renewable import Renewable
from controller.units.weather import Weather

__all__ = [
    "Backup",
    "BaseUnit",
    "Battery",
    "Converter",
    "Cost",
    "DumpLoad",
    "Electrolyser",
    "FuelCell",
    "Genset",
    "Grid",
    "HydrogenTank",
    "Load",
    "Machine",
    "Renewable",
    "Role",
    "TankUser",
    "Unit",
    "Values",
    "Weather",
]

Unit = Annotated[
    Renewable
    | Battery
    | HydrogenTank
    | Electrolyser
    | FuelCell
    | Genset
    | Grid
    | Load
    | DumpLoad
    | Converter
    | Weather,
    Field(discriminator="kind"),
]
