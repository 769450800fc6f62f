"""An electrolyser, which fills a hydrogen tank."""

from collections.abc import Iterator, Mapping
from typing import Literal

from controller import reasons
from controller.constraints import Constraint, at_least, at_most
from controller.quantities import Positive
from controller.reasons import Reason
from controller.units.base import Role, Setpoints, Values
from controller.units.hydrogen_tank import HydrogenTank
from controller.units.machine import OFF, Rates, TankUser
from controller.units.traits import Look


class Electrolyser(TankUser):
    sign, role = -1, Role.ELECTROLYSIS
    look = Look(
        "Electrolyser",
        "M12 2.5c4 5 7 8.5 7 12a7 7 0 0 1-14 0c0-3.5 3-7 7-12M10 16h.01M14 14.5h.01M11.5 11.5h.01",
        ("#9356dc", "#b98cf5"),
        place=100,
        shades=("#c79bdc", "#a368bf"),
    )

    kind: Literal["electrolyser"]
    tank: str
    """The tank that it fills."""
    kwh_per_kg: Positive
    """Electricity for each kg of hydrogen."""

    @property
    def rates(self) -> Rates:
        return Rates(kg_per_kwh=-1 / self.kwh_per_kg)

    def ratings(self, name: str) -> Iterator[Constraint]:
        yield at_least(name, -self.rated_kw, reasons.RATING)
        yield at_most(name, -self.min_kw, reasons.MIN_LOAD)  # below it, hydrogen crosses into the oxygen

    def tank_limit(
        self, tank: HydrogenTank, value: Values, share_per_h: float
    ) -> tuple[float, Reason] | None:
        if (level_kg := tank.level(self.tank, value)) is None:
            return None
        room_kg = 0.0 if tank.is_at_full_pressure(self.tank, value) else tank.capacity_kg - level_kg
        return room_kg * share_per_h * self.kwh_per_kg, reasons.TANK_FULL

    def marginal_price(self, worth: Mapping[str, float]) -> float:
        return worth.get(self.tank, 0.0) / self.kwh_per_kg

    def shutdown_setpoints(self, last: Setpoints, *, needed: bool) -> Setpoints:
        return OFF if last else last  # one in manual has no last set-points
