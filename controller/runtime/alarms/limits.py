"""Every limit that is watched: how far and how long it may be passed, and what an operator is then told."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from controller.dispatch.estimate.fitness import COOLED_C
from controller.site import Site
from controller.units import (
    Backup,
    Battery,
    Converter,
    Genset,
    Grid,
    HydrogenTank,
    Load,
    Machine,
    Renewable,
)

ABOVE, BELOW = 1, -1
LASTING_S = 30.0
AT_RISK_S = 5.0  # for an engine
_ELECTRONICS_AT_RISK_S = 15.0  # they bear inrush, ramp to a new limit, and guard themselves against worse

_MARGIN = 0.02  # of the limit or the rating: meters and regulation are no better
_LEAST_MARGIN_KW = 0.05
_LIMIT_STEP = 0.01  # of a source's rating: many take whole percents
_BATTERY_ERROR = 0.005  # of its rating
_AT_RISK = 0.1  # of the rating: protection commonly trips after 10 s at 110 %
_MOTORING = 0.04  # of the rating: and after 5 s of reverse power at 5 %
_STANDBY = 0.1  # of the rating: the most that a source draws for its own needs
_LEVEL_MARGIN_PCT = 1.0  # many a BMS reports whole percents
_LOW_LOAD_S = 900.0  # an engine takes hours to foul, and may idle for minutes as it warms or cools


class Limit(NamedTuple):
    code: str
    point: str
    way: int  # in which it is passed
    bound: float | str  # or the point that gives its size
    margin: float  # how far it must be passed to count
    message: str  # with {value} and {bound}
    lasting_s: float = LASTING_S
    at_risk: float = inf  # passed by this much, a shorter time is enough
    at_risk_s: float = AT_RISK_S
    hysteresis: float = 0.0  # how far inside it the value must come to end the alarm
    idle_if: tuple[float | None, ...] = ()  # it does not apply while `running` reads as one of these


def limits_of(site: Site, name: str) -> Iterator[Limit]:
    """Where two share a code, the one that says more comes first."""
    unit = site.units[name]
    match unit:
        case Grid():
            yield from _contract(site, unit)
        case Battery():
            yield from _battery(unit)
        case HydrogenTank():
            yield from _tank(unit)
        case Backup():
            yield from _backup(unit)
        case Renewable():
            yield _rating(unit.rated_kw, "gives", "check rated_kw, and its profile's scale")
            yield _reverse_power(_STANDBY * unit.rated_kw, "check the machine, and its meter's sign")
        case Converter():
            at_risk_kw, step = _AT_RISK * unit.rated_kw, "switch off load, or limit the sources"
            rating = _rating(unit.rated_kw, "passes", step)._replace(
                at_risk=at_risk_kw, at_risk_s=_ELECTRONICS_AT_RISK_S
            )
            yield from (rating, rating._replace(way=BELOW, bound=-unit.rated_kw))
        case _ if rated_kw := site.rating_kw(name):
            step = "switch something off" if isinstance(unit, Load) else "check its own settings"
            yield _rating(rated_kw, "draws", f"{step}, or correct rated_kw")
    if (most_c := getattr(unit, "max_temperature_c", None)) is not None:
        message = "is at {value} °C, above its max_temperature_c of {bound} °C; check its cooling"
        cooled_c = COOLED_C if isinstance(unit, Machine) else 0.0
        yield Limit("too_hot", "temperature_c", ABOVE, most_c, 0.0, message, 0.0, hysteresis=cooled_c)


def _margin_kw(size_kw: float) -> float:
    return max(_MARGIN * size_kw, _LEAST_MARGIN_KW)


def _rating(rated_kw: float, verb: str, step: str) -> Limit:
    message = f"{verb} {{value}} kW, above its rated_kw of {{bound}} kW; {step}"
    return Limit("overload", "power_kw", ABOVE, rated_kw, _margin_kw(rated_kw), message)


def _reverse_power(margin_kw: float, step: str) -> Limit:
    message = f"takes in {{value}} kW, where its limit is {{bound}} kW; {step}"
    return Limit("reverse_power", "power_kw", BELOW, 0.0, margin_kw, message)


def _contract(site: Site, grid: Grid) -> Iterator[Limit]:
    """A limit is kept no more finely than the units that keep it can be set."""
    error_kw = _BATTERY_ERROR * max((site.rating_kw(name) or 0.0 for name in site.batteries), default=0.0)
    step_kw = _LIMIT_STEP * max((unit.rated_kw for unit in site.renewables.values()), default=0.0)
    if (kw := grid.import_kw) is not None:
        message = "imports {value} kW, above its import_kw of {bound} kW; switch off load, or start a backup"
        yield Limit("import_limit", "power_kw", ABOVE, kw, max(_margin_kw(kw), error_kw), message)
    if (kw := grid.export_kw) is not None:
        message = "exports {value} kW, above its export_kw of {bound} kW; limit the sources at the devices"
        yield Limit("export_limit", "power_kw", BELOW, -kw, max(_margin_kw(kw), error_kw, step_kw), message)


def _battery(unit: Battery) -> Iterator[Limit]:
    rated_kw = max(unit.charge_kw, unit.discharge_kw)
    giving = "gives {value} kW, above %s of {bound} kW; switch off load, or start a backup"
    taking = "takes {value} kW, above %s of {bound} kW; limit the sources or its charger"
    for way, bound, message in (
        (ABOVE, "discharge_limit_kw", giving % "its BMS's limit"),
        (BELOW, "charge_limit_kw", taking % "its BMS's limit"),
        (ABOVE, unit.discharge_kw, giving % "its discharge_kw"),
        (BELOW, -unit.charge_kw, taking % "its charge_kw"),
    ):
        yield Limit(
            "overload",
            "power_kw",
            way,
            bound,
            _margin_kw(rated_kw),
            message,
            at_risk=_AT_RISK * rated_kw,
            at_risk_s=_ELECTRONICS_AT_RISK_S,
        )
    message = "is at {value} %, below its min_soc_pct of {bound} %; charge it, or switch off load"
    yield Limit("soc_limit", "soc_pct", BELOW, unit.min_soc_pct, _LEVEL_MARGIN_PCT, message)
    message = "is at {value} %, above its max_soc_pct of {bound} %; find what charges it, and limit that"
    yield Limit("soc_limit", "soc_pct", ABOVE, unit.max_soc_pct, _LEVEL_MARGIN_PCT, message)


def _tank(unit: HydrogenTank) -> Iterator[Limit]:
    share, overfull = _LEVEL_MARGIN_PCT / 100, "stop what fills it, and check that unit's pressure stop"
    if (full_bar := unit.full_pressure_bar) is not None:
        message = f"is at {{value}} bar, above its full_pressure_bar of {{bound}} bar; {overfull}"
        yield Limit(
            "soc_limit",
            "pressure_bar",
            ABOVE,
            full_bar,
            share * full_bar,
            message,
            at_risk=_AT_RISK * full_bar,
        )
    message = f"holds {{value}} kg, above its capacity_kg of {{bound}} kg; {overfull}"
    yield Limit("soc_limit", "mass_kg", ABOVE, unit.capacity_kg, share * unit.capacity_kg, message)
    message = "holds {value} kg, below its min_kg of {bound} kg; stop what draws on it, and look for a leak"
    yield Limit("soc_limit", "mass_kg", BELOW, unit.min_kg, share * unit.capacity_kg, message)


def _backup(unit: Backup) -> Iterator[Limit]:
    margin_kw = _margin_kw(unit.rated_kw)
    overload = _rating(unit.rated_kw, "gives", "switch off load, or start another source")
    yield overload._replace(at_risk=_AT_RISK * unit.rated_kw)
    step = "limit the other sources, or add load"
    yield _reverse_power(margin_kw, step)._replace(at_risk=_MOTORING * unit.rated_kw, idle_if=(0.0,))
    yield _reverse_power(_STANDBY * unit.rated_kw, step)._replace(
        lasting_s=AT_RISK_S
    )  # too much for a heater
    if not isinstance(unit, Genset):
        return
    if unit.min_kw:
        message = "runs at {value} kW, below its min_kw of {bound} kW; add load, or use a smaller set"
        yield Limit(
            "low_load", "power_kw", BELOW, unit.min_kw, margin_kw, message, _LOW_LOAD_S, idle_if=(0.0, None)
        )
    for key, level_pct in (("min_fuel_pct", unit.min_fuel_pct), ("low_fuel_pct", unit.low_fuel_pct)):
        if level_pct is not None:  # reaching it counts, as it does for dispatch
            message = f"is down to {{value}} % of its fuel, and its {key} is {{bound}} %; refuel it"
            yield Limit("low_fuel", "fuel_pct", BELOW, level_pct, -1e-9, message, 0.0)
