"""Solar, wind and hydro."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller import reasons
from controller.constraints import Constraint, at_least, at_most
from controller.quantities import Amount, Percent, Positive
from controller.units.base import BaseUnit, Role, Setpoints
from controller.units.models import Model


class Renewable(BaseUnit):
    """Solar, wind or hydro: free power that can be curtailed."""

    sign, role, steered_by = 1, Role.RENEWABLE, "power_limit_kw"

    kind: Literal["pv", "wind", "hydro"]
    rated_kw: Positive
    """The most it can produce."""
    model: Model | None = None
    """How the weather gives its available power."""
    series_rated_kw: Positive | None = None
    """The rating that a series' `available_kw` was recorded at; simulations scale it to `rated_kw`."""
    area_m2: Positive | None = None
    """The area of its modules or rotors, by which the direct method of sizing compares yields."""
    share_pct: Annotated[Percent, Field(gt=0)] | None = None
    """Under `load_sharing`, its share of what renewables give; left out, by available power."""
    unit_cost_per_kwh: Amount | None = None
    """Under `least_cost`, what its energy costs; left out, from its `cost` table."""

    @model_validator(mode="after")
    def _model_fits(self) -> Self:
        if self.model and self.model.unit_kind != self.kind:
            raise ValueError(f"a {self.model.type!r} model is for {self.model.unit_kind}, not {self.kind}")
        return self

    def ratings(self, name: str) -> Iterator[Constraint]:
        yield at_least(name, 0.0, reasons.CURTAILED)
        yield at_most(name, self.rated_kw, reasons.AVAILABLE)

    def shutdown_setpoints(self, last: Setpoints, *, needed: bool) -> Setpoints:
        if self.on_stop == "off":
            return {"power_limit_kw": 0.0}
        return last if needed else {"power_limit_kw": self.rated_kw}
