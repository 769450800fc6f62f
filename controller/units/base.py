"""What every kind of unit has, and the questions that shared code may ask of it."""

from collections.abc import Callable, Iterator, Mapping
from enum import StrEnum
from math import inf
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from controller import reasons
from controller.constraints import Constraint, at_least, at_most, within
from controller.quantities import Amount, Positive
from controller.reasons import Reason
from drivers.link import Link
from drivers.schema import Table

Values = Callable[[str, str], float | None]  # a reading by unit and point; None if it is not known
Setpoints = Mapping[str, float]


class Role(StrEnum):
    """The place of a kind in the merit order. Kinds with the same role share their work."""

    RENEWABLE = "renewable"
    STORAGE = "storage"
    GRID = "grid"
    DUMP = "dump"
    ELECTROLYSIS = "electrolysis"
    FUEL_CELL = "fuel cell"
    GENSET = "genset"


class Cost(Table):
    """Life-cycle costs of the whole unit, for studies."""

    capital: Amount = 0
    """Paid once, at the start."""
    replacement: Amount | None = None
    """Paid each time the unit's life ends."""
    om_per_year: Amount = 0
    """Operation and maintenance for each year."""
    om_per_hour: Amount = 0
    """Operation and maintenance for each running hour."""
    life_years: Positive | None = None
    """Calendar life."""
    life_hours: Positive | None = None
    """Life in running hours."""
    life_cycles: Positive | None = None
    """Life in full cycles, for a battery."""


class BaseUnit(Table):
    sign: ClassVar[int] = 0  # 1 if its power feeds the bus, -1 if it draws on it, 0 if it has none of its own
    role: ClassVar[Role | None] = None
    steered_by: ClassVar[str | None] = None  # the point that sets its power

    bus: Literal["ac", "dc"] = "ac"
    """The bus that the unit is wired to."""
    links: tuple[Link, ...] = ()
    """How its devices are reached."""
    cost: Cost | None = None
    """Its life-cycle costs."""
    pieces: Annotated[int, Field(strict=True, gt=0, le=10**9)] | None = None
    """The equal modules, turbines or packs that it is made of. Ratings and costs are for them all."""
    on_stop: Literal["safe", "hold", "off", "release"] = "safe"
    """What the unit is left doing when the controller stops."""

    @property
    def rating_kw(self) -> float | None:
        """The most power that it handles in either direction, if the file says."""
        return getattr(self, "rated_kw", None)

    # What dispatch asks. Powers count into the bus, so a consumer's are negative.

    def ratings(self, name: str) -> Iterator[Constraint]:
        """The range that its ratings allow."""
        rated_kw = self.rating_kw or 0.0
        yield within(name, -rated_kw, rated_kw, reasons.RATING)
        yield (at_least if self.sign > 0 else at_most)(name, 0.0, reasons.IDLE)

    def limits(self, name: str, value: Values, step_s: float) -> Iterator[Constraint]:
        """The range that is safe for the next `step_s`, by its own readings."""
        yield from ()

    def unfitness(self, name: str, value: Values) -> Reason | None:
        """Why it may not run, apart from faults and heat."""
        return None

    def bearable_kw(self, name: str, value: Values) -> tuple[float, float]:
        """The range that it bears for a moment while it forms the grid."""
        return -inf, inf

    def excesses(self, name: str, value: Values) -> Iterator[Constraint]:
        """The limits that its meter may show it passing while it forms the grid, and what to say then."""
        yield from ()

    # What a stop of the controller asks.

    def shutdown_setpoints(self, last: Setpoints, *, needed: bool) -> Setpoints:
        """What it is left doing. `needed` means that an island may depend on what it does now."""
        return {"power_setpoint_kw": 0.0} if self.steered_by == "power_setpoint_kw" and not needed else last

    def unattended_kw(self, power_kw: float, reason: Reason) -> tuple[float, float]:
        """The range that it can be left with while it forms the grid."""
        return power_kw, inf
