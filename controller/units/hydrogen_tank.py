"""A tank of compressed hydrogen."""

from collections.abc import Collection, Iterator
from math import inf
from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from controller.quantities import Amount, Number, Positive, in_order
from controller.units.base import Values
from controller.units.store import Store
from controller.units.traits import COARSEST, Gauge, Look, Size
from controller.units.watched import ABOVE, AT_RISK, BELOW, LEVEL_MARGIN_PCT, Limit
from drivers.span import Span

if TYPE_CHECKING:
    from controller.planning.optimise.model import Model
    from controller.site import Site

_NOBLE_BAR = 1545.0  # R T / b for hydrogen at 15 °C


class HydrogenTank(Store):
    level_point, needed_points = "mass_kg", ("mass_kg",)
    look = Look(
        "Hydrogen",
        "M6 11a6 6 0 0 1 12 0v11H6zM12 5V2M9.5 2h5M10 12v6M14 12v6M10 15h4",
        ("#6a5fd8", "#9a93f5"),
        place=110,
        shades=("#8e63c7", "#c0a6e3"),
    )

    kind: Literal["hydrogen_tank"]
    capacity_kg: Positive
    """Hydrogen in the full tank."""
    min_kg: Amount = 0
    """It is not drawn below this."""
    initial_kg: Amount | None = None
    """Where a simulation starts; left out, at the minimum."""
    full_pressure_bar: Positive | None = None
    """The pressure when full. Needed if the tank reports no mass; filling ends there."""
    max_temperature_c: Number | None = None
    """It is neither filled nor drawn while it reads hotter than this."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        in_order(self, "min_kg", "capacity_kg")
        in_order(self, "initial_kg", "capacity_kg")
        return self

    @property
    def size(self) -> Size:
        return Size(self.capacity_kg, "kg")

    @property
    def gauges(self) -> tuple[Gauge, ...]:
        full_kg, full_bar = self.capacity_kg, self.full_pressure_bar
        used_bar = Span(full_bar / 2, full_bar, COARSEST * full_bar) if full_bar else None
        return (
            Gauge("mass_kg", full_kg, Span(self.min_kg, full_kg, COARSEST * full_kg)),
            Gauge("pressure_bar", full_bar or inf, used_bar),
        )

    def mass_at_kg(self, pressure_bar: float) -> float:
        """By the Abel-Noble gas law: at 350 bar a tank holds a fifth less than an ideal gas would."""
        full_bar = self.full_pressure_bar or 1.0
        return (
            self.capacity_kg
            * pressure_bar
            * (_NOBLE_BAR + full_bar)
            / (full_bar * (_NOBLE_BAR + pressure_bar))
        )

    def pressure_at_bar(self, mass_kg: float) -> float:
        full_bar, filled = self.full_pressure_bar or 1.0, mass_kg / self.capacity_kg
        return filled * full_bar * _NOBLE_BAR / (_NOBLE_BAR + full_bar * (1 - filled))

    def level(self, name: str, value: Values) -> float | None:
        """In kg: from its mass, or else from its pressure."""
        mass_kg = value(name, "mass_kg")
        if mass_kg is not None or self.full_pressure_bar is None:
            return mass_kg
        pressure_bar = value(name, "pressure_bar")
        return None if pressure_bar is None else self.mass_at_kg(pressure_bar)

    def in_pct(self, level: float) -> float:
        return 100 * level / self.capacity_kg

    def is_at_full_pressure(self, name: str, value: Values) -> bool:
        if self.full_pressure_bar is None:
            return False
        pressure_bar = value(name, "pressure_bar")
        return pressure_bar is not None and pressure_bar >= self.full_pressure_bar

    def lack(self, reads: Collection[str]) -> str:
        if "mass_kg" in reads or ("pressure_bar" in reads and self.full_pressure_bar):
            return ""
        if "pressure_bar" in reads:
            return "it reports only its pressure, so it needs full_pressure_bar"
        return "none of its links reads mass_kg or pressure_bar"

    def watched_limits(self, site: "Site") -> Iterator[Limit]:
        share, overfull = LEVEL_MARGIN_PCT / 100, "stop what fills it, and check that unit's pressure stop"
        if (full_bar := self.full_pressure_bar) is not None:
            message = f"is at {{value}} bar, above its full_pressure_bar of {{bound}} bar; {overfull}"
            limit = Limit("soc_limit", "pressure_bar", ABOVE, full_bar, share * full_bar, message)
            yield limit._replace(at_risk=AT_RISK * full_bar)
        message = f"holds {{value}} kg, above its capacity_kg of {{bound}} kg; {overfull}"
        yield Limit("soc_limit", "mass_kg", ABOVE, self.capacity_kg, share * self.capacity_kg, message)
        remedy = "stop what draws on it, and look for a leak"
        message = f"holds {{value}} kg, below its min_kg of {{bound}} kg; {remedy}"
        yield Limit("soc_limit", "mass_kg", BELOW, self.min_kg, share * self.capacity_kg, message)

    def plan(self, model: "Model", name: str) -> None:
        if (now_kg := model.state.levels.get(name)) is not None:
            # Hydrogen that no fuel cell burns has some other use, which is worth a surplus and no more.
            worth = model.terms.end_worth * (model.kwh_per_kg(name) or 1.0)
            model.store(name, now_kg, min(self.min_kg, now_kg), max(self.capacity_kg, now_kg), 1.0, worth)
