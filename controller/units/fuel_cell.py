"""A fuel cell, which draws on a hydrogen tank."""

from collections.abc import Mapping
from typing import Literal

from controller import reasons
from controller.quantities import Amount, Positive
from controller.reasons import Reason
from controller.units.base import Role, Values
from controller.units.hydrogen_tank import HydrogenTank
from controller.units.machine import Backup, Rates, TankUser
from controller.units.traits import Look


class FuelCell(TankUser, Backup):
    role = Role.FUEL_CELL
    look = Look(
        "Fuel cell",
        "M4 4v16M20 4v16M2 12h2M20 12h2M13 5l-5 8h4l-1 6 5-8h-4z",
        ("#d1499b", "#ee7bc0"),
        place=50,
        shades=("#8e63c7", "#c0a6e3"),
    )

    kind: Literal["fuel_cell"]
    tank: str
    """The tank that it draws from."""
    idle_kg_per_h: Amount = 0
    """Hydrogen used while it runs, whatever its power."""
    kg_per_kwh: Positive
    """Hydrogen for each kWh."""

    @property
    def rates(self) -> Rates:
        return Rates(kg_per_h=self.idle_kg_per_h, kg_per_kwh=self.kg_per_kwh)

    def tank_limit(
        self, tank: HydrogenTank, value: Values, share_per_h: float
    ) -> tuple[float, Reason] | None:
        if (level_kg := tank.level(self.tank, value)) is None:
            return None
        kg_per_h = (level_kg - tank.min_kg) * share_per_h - self.idle_kg_per_h
        return kg_per_h / self.kg_per_kwh, reasons.TANK_LOW

    def marginal_price(self, worth: Mapping[str, float]) -> float:
        return worth.get(self.tank, 0.0) * self.kg_per_kwh
