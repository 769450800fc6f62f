"""The site file's tables for simulation: models of sources, the climate and the demand of loads."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.quantities import Amount, Fraction, Percent, Positive
from drivers.schema import Table

BETZ_LIMIT = 16 / 27


def _between(low: float, high: float) -> Any:
    return Field(strict=True, ge=low, le=high)


def _one_for_each(count: int, period: str) -> AfterValidator:
    def check(values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) != count:
            raise ValueError(f"needs {count} values, one for each {period}, not {len(values)}")
        return values

    return AfterValidator(check)


def _rising(speeds: tuple[float, ...]) -> tuple[float, ...]:
    if len(speeds) < 2:
        raise ValueError("a curve needs at least two points")
    for before, after in pairwise(speeds):
        if after <= before:
            raise ValueError(f"the curve is out of order: {after:g} comes after {before:g}")
    return speeds


Speed = Annotated[float, _between(0, 120)]
Speeds = Annotated[tuple[Speed, ...], AfterValidator(_rising)]
Height = Annotated[float, _between(1, 500)]
Monthly = _one_for_each(12, "month")


class PvModel(Table):
    unit_kind: ClassVar[str] = "pv"

    tilt_deg: Annotated[float, _between(0, 90)] = 0
    """The slope of the modules. At 0, irradiance is used as it is given."""
    azimuth_deg: Annotated[float, _between(0, 360)] | None = None
    """Where they face, clockwise from north; left out, towards the equator."""
    albedo: Annotated[float, _between(0, 1)] = 0.2
    """The share of light that the ground reflects."""
    derating: Fraction = 1
    """The share of power left after dirt, wiring and ageing."""
    noct_c: Annotated[float, _between(20, 80)] = 45
    """The nominal operating cell temperature, from the data sheet."""


class LinearPv(PvModel):
    """Power in proportion to irradiance, less a loss for each degree of cell temperature."""

    type: Literal["linear"]
    power_pct_per_c: Annotated[float, _between(-1, 0)] = 0
    """The temperature coefficient of power, such as -0.4."""
    efficiency: Annotated[float, _between(0, 0.5)] = 0
    """The module's efficiency. Light that becomes power does not heat the cells."""


class FillFactorPv(PvModel):
    """Power from a module's open-circuit voltage, short-circuit current and fill factor."""

    type: Literal["fill_factor"]
    open_circuit_v: Positive
    """One module's open-circuit voltage at standard test conditions."""
    short_circuit_a: Positive
    """Its short-circuit current there."""
    cells: Annotated[int, Field(strict=True, gt=0, le=1000)]
    """Its cells in series."""
    series_ohm: Amount = 0
    """Its series resistance."""
    ideality: Annotated[float, _between(1, 2)] = 1.2
    """The diode ideality factor."""
    alpha: Annotated[float, _between(0.5, 2)] = 1
    """The exponent of current against irradiance."""
    beta: Annotated[float, _between(0, 0.2)] = 0.058
    """How voltage falls with the logarithm of irradiance."""
    gamma: Annotated[float, _between(0, 3)] = 1.15
    """The exponent of voltage against absolute temperature."""

    @model_validator(mode="after")
    def _gives_power(self) -> Self:
        if self.series_ohm * self.short_circuit_a >= self.open_circuit_v:
            raise ValueError("series_ohm would drop more than open_circuit_v at short_circuit_a")
        return self


class WindModel(Table):
    unit_kind: ClassVar[str] = "wind"

    hub_height_m: Height | None = None
    """The height of the hub; left out, wind speed is used as it is given."""
    measured_height_m: Height = 10
    """The height that wind speed is given for."""
    shear: Annotated[float, _between(0, 1)] = 0.14
    """The exponent of the power law between the two heights."""
    elevation_m: Annotated[float, _between(-500, 6000)] | None = None
    """Height above the sea. With it, air density follows elevation and temperature."""


class RampWind(WindModel):
    """A curve that rises from cut-in to rated speed."""

    type: Literal["ramp"]
    cut_in_m_s: Speed
    """It produces nothing below this."""
    rated_m_s: Speed
    """It reaches its rating here."""
    cut_out_m_s: Speed
    """It stops above this."""
    exponent: Annotated[float, _between(0.5, 5)] = 1
    """The power of wind speed that the curve follows; 1 is a straight line."""

    @model_validator(mode="after")
    def _speeds(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            speeds = f"{self.cut_in_m_s:g}, {self.rated_m_s:g} and {self.cut_out_m_s:g}"
            raise ValueError(f"cut_in_m_s, rated_m_s and cut_out_m_s are out of order: {speeds}")
        return self


class TableWind(WindModel):
    """A data sheet's power curve."""

    type: Literal["table"]
    speeds_m_s: Speeds
    """Rising wind speeds. The turbine stands still outside them."""
    power_kw: tuple[Amount, ...]
    """One turbine's power at each of them."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.power_kw) != len(self.speeds_m_s):
            raise ValueError(f"has {len(self.speeds_m_s)} speeds_m_s but {len(self.power_kw)} power_kw")
        return self


class CoefficientWind(WindModel):
    """A share of the power in the wind that crosses the rotor."""

    type: Literal["coefficient"]
    rotor_diameter_m: Annotated[Positive, Field(le=500)]
    """The diameter of one turbine's rotor."""
    speeds_m_s: Speeds | None = None
    """Rising wind speeds. The turbine stands still outside them."""
    coefficients: tuple[Annotated[float, _between(0, BETZ_LIMIT)], ...] | None = None
    """The power coefficient at each of them."""
    rotor_rpm: Positive | None = None
    """In place of those two: a fixed rotor speed, from which the coefficient follows."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        speeds, coefficients = len(self.speeds_m_s or ()), len(self.coefficients or ())
        if speeds != coefficients:
            raise ValueError(f"has {speeds} speeds_m_s but {coefficients} coefficients")
        if bool(speeds) == bool(self.rotor_rpm):
            raise ValueError("give either speeds_m_s with coefficients, or rotor_rpm")
        return self


class HeadHydro(Table):
    """Run of river. Several pieces stand one below the other in the same stream."""

    unit_kind: ClassVar[str] = "hydro"

    type: Literal["head"]
    head_m: Positive
    """The net head across one turbine."""
    efficiency: Fraction
    """From water to wire."""


Model = Annotated[
    LinearPv | FillFactorPv | RampWind | TableWind | CoefficientWind | HeadHydro,
    Field(discriminator="type"),
]


class Climate(Table):
    """Monthly means, January first, from which a synthetic year is made."""

    irradiation_kwh_m2_day: Annotated[tuple[Annotated[float, _between(0, 12)], ...], Monthly] | None = None
    """Daily sunlight on level ground."""
    wind_speed_m_s: Annotated[tuple[Annotated[float, _between(0, 30)], ...], Monthly] | None = None
    """Wind speed, at the models' `measured_height_m`."""
    weibull_k: Annotated[float, _between(1, 10)] = 2
    """The shape of the wind's distribution within a month."""
    temperature_c: Annotated[tuple[Annotated[float, _between(-70, 60)], ...], Monthly] | None = None
    """Air temperature."""
    flow_l_s: Annotated[tuple[Amount, ...], Monthly] | None = None
    """The stream's flow that turbines may take."""


class Demand(Table):
    """A load's energy, and its shape over the local day."""

    daily_kwh: Amount | None = None
    """Mean energy a day."""
    monthly_kwh: Annotated[tuple[Amount, ...], Monthly] | None = None
    """In place of that: the energy of each month, January first."""
    shape: Annotated[tuple[Amount, ...], _one_for_each(24, "hour")] = (1,) * 24
    """The weight of each hour from midnight, on any scale; left out, flat."""
    variability_pct: Percent = 0
    """The standard deviation of random change, from day to day and from hour to hour."""

    @model_validator(mode="after")
    def _one_energy(self) -> Self:
        if (self.daily_kwh is None) == (self.monthly_kwh is None):
            raise ValueError("give either daily_kwh or monthly_kwh")
        if not any(self.shape):
            raise ValueError("shape needs an hour above 0")
        return self
