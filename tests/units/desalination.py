"""A kind of unit that the product has never heard of. Importing this module is all that adds it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from controller.constraints import Constraint, at_least, exactly
from controller.quantities import Amount, Positive
from controller.reasons import Reason
from controller.units import Role, Store, Values
from controller.units.traits import Gauge, Look, RunningCost
from controller.units.watched import ABOVE, Limit
from drivers.points import Point
from drivers.reading import Reading
from drivers.span import Span
from simulators.plant.equipment import Equipment

if TYPE_CHECKING:
    from controller.planning.optimise.model import Model
    from controller.site import Site

CISTERN_FULL = Reason("cistern_full", "its cistern is full", ("cistern_m3",), protective=True)
NO_WATER_LEVEL = Reason("no_water_level", "its cistern's level is unknown", protective=True)


class Desalination(Store):
    """Makes drinking water from surplus power, and keeps it in a cistern."""

    sign, role, steered_by = -1, Role.DUMP, "power_setpoint_kw"
    level_point, needed_points = "water_m3", ("power_kw", "water_m3")
    own_points = {"water_m3": Point("m³", "Water in the cistern", -1, 1e6)}  # noqa: RUF012
    look = Look("Water", "M4 4v16h16V4M4 12h16", ("#0077aa", "#66ccee"))

    kind: Literal["desalination"]
    rated_kw: Positive
    """The most it can take."""
    kwh_per_m3: Positive
    """Electricity for each m³ of water."""
    cistern_m3: Positive
    """It makes no water beyond this."""
    water_price_per_m3: Amount = 0
    """What a plan takes its water to be worth."""
    filter_cost_per_kwh: Amount = 0
    """The wear of its filters."""

    def in_pct(self, level: float) -> float:
        return 100 * level / self.cistern_m3

    @property
    def gauges(self) -> tuple[Gauge, ...]:
        return (Gauge("water_m3", self.cistern_m3, Span(0, self.cistern_m3)),)

    @property
    def running_cost(self) -> RunningCost:
        return RunningCost("filters", self.filter_cost_per_kwh)

    def misfits(self, site: "Site") -> Iterator[tuple[str, str]]:
        if not site.renewables:
            yield "kind", "it runs on surplus, and the site has no source"

    def limits(self, name: str, value: Values, step_s: float) -> Iterator[Constraint]:
        if (water_m3 := self.level(name, value)) is None:
            yield exactly(name, 0.0, NO_WATER_LEVEL)
        else:
            room_kwh = max(self.cistern_m3 - water_m3, 0.0) * self.kwh_per_m3
            yield at_least(name, -room_kwh * 3600 / step_s, CISTERN_FULL)

    def watched_limits(self, site: "Site") -> Iterator[Limit]:
        yield from super().watched_limits(site)
        message = "holds {value} m³, above its cistern_m3 of {bound} m³"
        yield Limit("soc_limit", "water_m3", ABOVE, self.cistern_m3, 0.01 * self.cistern_m3, message)

    def plan(self, model: "Model", name: str) -> None:
        if (now_m3 := model.state.levels.get(name)) is not None:
            cistern = model.store(name, now_m3, 0, max(self.cistern_m3, now_m3), 1, self.water_price_per_m3)
            power = model.one_way(name, self.filter_cost_per_kwh, self.rated_kw)
            model.programme.add(cistern.rows, power, -model.hours / self.kwh_per_m3)


class SimulatedDesalination(Equipment):
    unit: Desalination
    water_m3 = 0.0

    def account(self, step_h: float) -> None:
        self.water_m3 += self.power_kw * step_h / self.unit.kwh_per_m3

    def before_step(self) -> dict[str, Reading]:
        return {"water_m3": Reading(self.water_m3)}

    def report(self) -> dict[str, float]:
        return super().report() | {"water_m3": self.water_m3}
