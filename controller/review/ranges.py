"""The values that each point of a unit must be able to carry."""

from controller.review.survey import Survey
from controller.units import Battery, Converter, Genset, Grid, HydrogenTank, Machine, Renewable
from drivers.span import Span

ANY_KW = 1e-6  # the sign is needed, and the file does not say how much
_COARSEST = 0.1  # of the range: a larger step is too coarse to steer by
_COARSEST_PCT = 5.0


def power_range(low_kw: float, high_kw: float) -> Span:
    largest_kw = max(-low_kw, high_kw)
    return Span(low_kw, high_kw, _COARSEST * largest_kw if largest_kw > ANY_KW else 0.0)


def read_ranges(survey: Survey, name: str) -> dict[str, Span]:
    """By point. The step is the coarsest that will do, or 0 for any."""
    unit = survey.site.units[name]
    ranges = {} if unit.kind in ("hydrogen_tank", "weather") else {"power_kw": _power(survey, name)}
    if (hottest_c := getattr(unit, "max_temperature_c", None)) is not None:
        ranges["temperature_c"] = Span(hottest_c, hottest_c + 1)
    match unit:
        case Renewable():
            ranges["available_kw"] = ranges["power_kw"]
        case Battery():
            ranges["soc_pct"] = Span(unit.min_soc_pct, unit.max_soc_pct, _COARSEST_PCT)
            ranges["charge_limit_kw"] = power_range(0, unit.charge_kw)
            ranges["discharge_limit_kw"] = power_range(0, unit.discharge_kw)
        case HydrogenTank():
            ranges["mass_kg"] = Span(unit.min_kg, unit.capacity_kg, _COARSEST * unit.capacity_kg)
            if full_bar := unit.full_pressure_bar:
                ranges["pressure_bar"] = Span(full_bar / 2, full_bar, _COARSEST * full_bar)
        case Genset() if levels := [pct for pct in (unit.min_fuel_pct, unit.low_fuel_pct) if pct is not None]:
            ranges["fuel_pct"] = Span(min(levels), min(max(levels) + 1, 100))
    if survey.may_form(name):
        ranges["frequency_hz"] = Span(45, 55)  # one that reads near 0 is taken for a blackout
    return ranges


def setpoint_range(survey: Survey, name: str) -> Span:
    """Of the point that steers a source, battery, machine or dump load."""
    unit = survey.site.units[name]
    if isinstance(unit, Battery):
        return power_range(-unit.charge_kw, unit.discharge_kw)
    return power_range(unit.min_kw if isinstance(unit, Machine) else 0, survey.site.rating_kw(name) or 0)


def _power(survey: Survey, name: str) -> Span:
    site = survey.site
    match unit := site.units[name]:
        case Battery():
            return power_range(-unit.charge_kw, unit.discharge_kw)
        case Grid():
            return _grid_power(survey, unit)
        case Converter():
            return _converter_power(survey, unit)
        case Genset() if survey.may_form(name) and (site.renewables or site.batteries):
            return power_range(-ANY_KW, unit.rated_kw)  # they can drive it backwards
    return power_range(0, site.rating_kw(name) or ANY_KW)


def _grid_power(survey: Survey, grid: Grid) -> Span:
    site = survey.site
    drawn_kw = sum(load.rated_kw or 0 for load in site.loads.values())
    import_kw = drawn_kw if grid.import_kw is None else grid.import_kw
    export_kw = sum(source.rated_kw for source in site.renewables.values())
    if grid.export_kw is not None:
        export_kw = min(export_kw, grid.export_kw)
    # Export must be seen to be stopped, so a limit of 0 needs the sign too.
    least_export_kw = ANY_KW if site.renewables or survey.firm_kw else 0.0
    needed = power_range(-max(export_kw, least_export_kw), max(import_kw, ANY_KW))
    return needed if import_kw else needed._replace(step=0.0)


def _converter_power(survey: Survey, converter: Converter) -> Span:
    """Each way, what the units on the DC bus can give or take."""
    site, from_dc_kw, to_dc_kw = survey.site, 0.0, 0.0
    ac_is_fed = any(site.units[name].bus == "ac" for name in (*site.renewables, *survey.firm_kw, *site.grids))
    for name, unit in site.units.items():
        if unit.bus == "ac":
            continue
        if isinstance(unit, Battery):
            from_dc_kw, to_dc_kw = from_dc_kw + unit.discharge_kw, to_dc_kw + unit.charge_kw
        elif name in site.renewables or name in survey.firm_kw:
            from_dc_kw += site.rating_kw(name) or 0
        elif unit.kind in ("load", "electrolyser", "dump_load"):
            to_dc_kw += site.rating_kw(name) or ANY_KW
    return power_range(-min(to_dc_kw * ac_is_fed, converter.rated_kw), min(from_dc_kw, converter.rated_kw))
