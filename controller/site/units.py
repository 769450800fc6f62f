"""The kinds of unit, and the keys that each takes in the site file."""

from datetime import datetime, tzinfo
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.models import Demand, Model
from controller.site.quantities import Amount, ClockTime, Fraction, Number, Percent, Positive, in_order
from drivers.link import Link
from drivers.schema import Table

# The kinds that have a power of their own, and whether that feeds the bus or draws on it.
SIGNS = {
    **dict.fromkeys(("pv", "wind", "hydro", "battery", "fuel_cell", "genset", "grid"), 1),
    **dict.fromkeys(("load", "electrolyser", "dump_load"), -1),
}
STEERED_BY = {
    **dict.fromkeys(("pv", "wind", "hydro"), "power_limit_kw"),
    **dict.fromkeys(("battery", "dump_load", "electrolyser", "fuel_cell", "genset"), "power_setpoint_kw"),
    "load": "connect",
}

_NOBLE_BAR = 1545.0  # R T / b for hydrogen at 15 °C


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


class Renewable(BaseUnit):
    """Solar, wind or hydro: free power that can be curtailed."""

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


class Battery(BaseUnit):
    kind: Literal["battery"]
    capacity_kwh: Positive
    """Energy between 0 and 100 %."""
    charge_kw: Amount
    """The most it can take."""
    discharge_kw: Amount
    """The most it can give."""
    charge_efficiency: Fraction = 1
    """The share of charging energy that is stored."""
    discharge_efficiency: Fraction = 1
    """The share of stored energy that comes out."""
    min_soc_pct: Percent = 0
    """It is not discharged below this."""
    max_soc_pct: Percent = 100
    """It is not charged above this."""
    initial_soc_pct: Percent | None = None
    """Where a simulation starts; left out, at the minimum."""
    self_discharge_pct_per_h: Percent = 0
    """The share of its charge that it loses each hour."""
    wear_cost_per_kwh: Amount = 0
    """The cost of each kWh discharged."""
    max_temperature_c: Number | None = None
    """It rests while it reads hotter than this."""
    grid_forming: bool = False
    """It sets an island's voltage and frequency, and then takes no set-point."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        in_order(self, "min_soc_pct", "max_soc_pct")
        return self

    @property
    def usable_kwh(self) -> float:
        """What its cells hold between its limits."""
        return self.capacity_kwh * (self.max_soc_pct - self.min_soc_pct) / 100

    def drawn_kw(self, power_kw: float) -> float:
        """What leaves the cells for this power at the terminals."""
        return power_kw / self.discharge_efficiency if power_kw > 0 else power_kw * self.charge_efficiency


class HydrogenTank(BaseUnit):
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


class Machine(BaseUnit):
    """A unit that starts and stops."""

    rated_kw: Positive
    """The most it can run at."""
    min_kw: Amount = 0
    """The least it can run at."""
    start_cost: Amount = 0
    """The cost of each start."""
    min_run_s: Amount = 0
    """Once started it runs this long, unless protection stops it."""
    min_off_s: Amount = 0
    """Once stopped it rests this long."""
    warm_up_s: Amount = 0
    """Time without load after a start."""
    cool_down_s: Amount = 0
    """Time without load before a stop."""
    ramp_kw_per_s: Positive | None = None
    """How fast its set-point may move."""
    start_timeout_s: Positive = 60
    """A start has failed if the unit is not seen running by then."""
    max_run_s: Positive | None = None
    """A longer run raises an alarm. A backup then stops as soon as the load can do without it."""
    max_temperature_c: Number | None = None
    """It is stopped when it reads hotter than this, and not started until it is 5 °C cooler."""

    @model_validator(mode="after")
    def _range(self) -> Self:
        in_order(self, "min_kw", "rated_kw")
        return self


class Electrolyser(Machine):
    kind: Literal["electrolyser"]
    tank: str
    """The tank that it fills."""
    kwh_per_kg: Positive
    """Electricity for each kg of hydrogen."""


class Backup(Machine):
    """A machine that produces power from fuel."""

    start_soc_pct: Percent | None = None
    """It starts when the batteries fall to this, though they could carry on."""
    stop_soc_pct: Percent | None = None
    """Once running on an island, it charges the batteries to this."""
    best_kw: Positive | None = None
    """Under `cycle_charging`, the load that it is run at; left out, its rating."""
    unit_cost_per_kwh: Amount | None = None
    """Under `least_cost`, what its energy costs; left out, from its fuel and running hours."""
    quiet_hours: tuple[ClockTime, ClockTime] | None = None
    """Local times, such as ["22:00", "06:00"], between which it runs only if the load needs it."""
    exercise_every_days: Positive | None = None
    """It is given an exercise run after standing this long."""
    exercise_s: Positive = 900
    """The length of an exercise run."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        in_order(self, "start_soc_pct", "stop_soc_pct")
        in_order(self, "min_kw", "best_kw", "rated_kw")
        if self.start_soc_pct is not None and self.stop_soc_pct is None:
            raise ValueError("start_soc_pct needs a stop_soc_pct")
        return self

    def is_quiet_at(self, time_s: float, zone: tzinfo) -> bool:
        if self.quiet_hours is None:
            return False
        now, (start, end) = f"{datetime.fromtimestamp(time_s, zone):%H:%M}", self.quiet_hours
        return start <= now < end if start <= end else not end <= now < start


class FuelCell(Backup):
    kind: Literal["fuel_cell"]
    tank: str
    """The tank that it draws from."""
    idle_kg_per_h: Amount = 0
    """Hydrogen used while it runs, whatever its power."""
    kg_per_kwh: Positive
    """Hydrogen for each kWh."""


class Genset(Backup):
    kind: Literal["genset"]
    idle_l_per_h: Amount = 0
    """Fuel used while it runs, whatever its power."""
    l_per_kwh: Amount = 0
    """Fuel for each kWh."""
    fuel_price_per_l: Amount = 0
    """The price of its fuel."""
    low_fuel_pct: Percent | None = None
    """At this fuel level it raises an alarm, and other gensets go first."""
    min_fuel_pct: Percent | None = None
    """At this fuel level it is stopped, before it draws air."""
    co2_kg_per_l: Amount = 2.68
    """Carbon dioxide from its fuel, for studies; the default is diesel's."""
    grid_forming: bool = False
    """It can set an island's voltage and frequency, and then takes no set-point."""


class Grid(BaseUnit):
    kind: Literal["grid"]
    import_kw: Amount | None = None
    """The most that may be imported."""
    export_kw: Amount | None = None
    """The most that may be exported; 0 forbids export."""
    fee_per_kwh: Number = 0
    """Added to the price of each imported kWh."""
    peak_price_per_kw: Amount = 0
    """Charged on the month's highest hourly mean import."""
    co2_kg_per_kwh: Amount = 0
    """Carbon dioxide for each imported kWh, for studies."""
    prices_published_at: ClockTime | None = None
    """The local time at which the next day's prices are known, such as "13:00"."""
    steady_s: Amount = 60
    """After an outage, the grid must be back this long before it is relied on."""


class Load(BaseUnit):
    kind: Literal["load"]
    unserved_cost_per_kwh: Amount = 0
    """The cost of going without. The cheapest load is shed first."""
    rated_kw: Positive | None = None
    """The most it draws."""
    demand: Demand | None = None
    """What it uses, for simulations whose series does not say."""
    min_run_s: Amount = 0
    """Once restored, it is shed only after every other load for this long."""
    min_off_s: Amount = 0
    """Once shed it stays off this long."""


class DumpLoad(BaseUnit):
    kind: Literal["dump_load"]
    rated_kw: Positive
    """The most it can take."""


class Converter(BaseUnit):
    """Joins the two buses. Its power is measured on the AC side, positive from DC to AC."""

    kind: Literal["converter"]
    rated_kw: Positive
    """The most it can pass, on the AC side."""
    efficiency: Fraction = 1
    """The share of power that comes through, either way."""
    grid_forming: bool = False
    """It sets an island's voltage and frequency."""
    buffer_s: Amount = 0
    """As the former, how long it carries the load by itself. No load is shed for a shorter shortfall."""

    def to_ac_kw(self, dc_kw: float) -> float:
        return dc_kw * self.efficiency if dc_kw > 0 else dc_kw / self.efficiency

    def to_dc_kw(self, ac_kw: float) -> float:
        return ac_kw / self.efficiency if ac_kw > 0 else ac_kw * self.efficiency


class Weather(BaseUnit):
    kind: Literal["weather"]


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
