"""Makes a unit larger or smaller in the site file: its ratings, fuel use and costs alike."""

from collections.abc import Mapping, MutableMapping
from math import isclose
from typing import Any

from controller.site import Site
from controller.units import Renewable
from drivers.errors import InputError
from simulators.studies.case import Case

_SCALED = (
    *("rated_kw", "min_kw", "best_kw", "ramp_kw_per_s", "idle_l_per_h", "idle_kg_per_h", "start_cost"),
    *("capacity_kwh", "charge_kw", "discharge_kw", "capacity_kg", "min_kg", "area_m2"),
)
_SCALED_COSTS = ("capital", "replacement", "om_per_year", "om_per_hour")
_BY_THE_PIECE = ("table", "coefficient", "head")  # models that describe one turbine


def size_of(site: Site, name: str) -> tuple[float, str] | None:
    """A unit's size and what it is measured in, if it is one that a designer chooses."""
    return site.units[name].size


def pieces_of(site: Site, name: str) -> int | None:
    """None for a unit that comes in any size."""
    unit = site.units[name]
    whole = isinstance(unit, Renewable) and unit.model is not None and unit.model.type in _BY_THE_PIECE
    return unit.pieces or (1 if whole else None)


def resized(case: Case, sizes: Mapping[str, float]) -> Case:
    changed = case.copy()
    resize_in(changed.data["units"], case, sizes)
    return changed


def resize_in(units: MutableMapping[str, Any], case: Case, sizes: Mapping[str, float]) -> None:
    """Edit the `units` table of the case's file in place. A size of 0 takes the unit out."""
    for name, size in sizes.items():
        before, measure = size_of(case.site, name) or (0.0, "")
        if not before:
            raise InputError(
                case.path, f"units.{name}", f"a {case.site.units[name].kind} has no size to change"
            )
        if not size:
            del units[name]
        elif size != before:
            if pieces := pieces_of(case.site, name):
                count = pieces * size / before
                if not isclose(count, round(count), rel_tol=1e-6):
                    cause = f"comes in pieces of {before / pieces:g} {measure}, which do not make {size:g}"
                    raise InputError(case.path, f"units.{name}", cause)
                units[name]["pieces"] = round(count)
            if case.has(f"{name}.available_kw") and "series_rated_kw" not in units[name]:
                units[name]["series_rated_kw"] = tidy(before)
            _scale(units[name], size / before)


def _scale(unit: MutableMapping[str, Any], factor: float) -> None:
    for table, keys in ((unit, _SCALED), (unit.get("cost", {}), _SCALED_COSTS)):
        for key in keys:
            if key in table:
                table[key] = tidy(table[key] * factor)
    if "initial_kg" in unit:  # a larger tank must not bring free hydrogen
        unit["initial_kg"] = tidy(max(unit["initial_kg"] * min(factor, 1), unit.get("min_kg", 0)))


def tidy(value: float) -> float:
    """Without the dust of floating-point arithmetic, and whole where it is whole."""
    rounded = float(f"{value:.10g}")
    return int(rounded) if rounded.is_integer() else rounded
