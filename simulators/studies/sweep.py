"""Sensitivity: the study again, for each value of one key of the site file."""

import re
import tomllib
from dataclasses import dataclass, replace
from typing import Any

from drivers.errors import InputError, suggestion
from simulators.studies.case import Case
from simulators.studies.resizing import resized, size_of, tidy
from simulators.studies.study import Figures, figures_of
from simulators.studies.workers import Workers

HEADLINE = ("npc", "lcoe", "capital", "served_kwh", "unserved_kwh", "lpsp", "excess_kwh", "fuel_l", "co2_kg")
_MAX_VALUES = 200


@dataclass(frozen=True)
class Sweep:
    key: str
    values: list[Any]
    cases: list[Case]


def plan_sweep(case: Case, text: str) -> Sweep:
    """From `KEY=A,B,C` or `KEY=FIRST:LAST:STEP`. Every case is checked before any is run."""
    key, _, listed = (part.strip() for part in text.rpartition("="))
    if not (key and listed):
        raise InputError("--sweep", text, "should be KEY=VALUES, such as economics.years=15,20,25")
    values = steps("--sweep", listed) if listed.count(":") == 2 and "," not in listed else _values(listed)
    if len(values) > _MAX_VALUES:
        raise InputError("--sweep", key, f"takes at most {_MAX_VALUES} values, not {len(values)}")
    name = key if key in case.site.units else key.removeprefix("units.")
    cases = []
    for value in values:
        try:
            if name in case.site.units:
                changed = _unit_changed(case, name, value)
            else:
                changed = _key_changed(case, key, value)
            changed.series  # noqa: B018 - building it is the check
        except InputError as error:
            cause = ": ".join(filter(None, (error.place, error.cause)))
            raise InputError("--sweep", f"{key}={value}", cause) from None
        cases.append(changed)
    return Sweep(key, values, cases)


def run_sweeps(sweeps: list[Sweep], workers: Workers) -> list[Figures]:
    results = iter(workers.run(figures_of, [case for sweep in sweeps for case in sweep.cases], "sensitivity"))
    return [
        {"key": sweep.key, "points": [{"value": value} | _headline(next(results)) for value in sweep.values]}
        for sweep in sweeps
    ]


def steps(flag: str, text: str) -> list[float]:
    """The numbers of `FIRST:LAST:STEP`."""
    try:
        first, last, step = (float(part) for part in text.split(":"))
        count = int((last - first) / step + 1e-9) + 1 if step > 0 and -1e12 <= first <= last <= 1e12 else 0
    except (ValueError, OverflowError):
        count = 0
    if not 0 < count <= 100_000:
        raise InputError(flag, text, "should be FIRST:LAST:STEP, rising in at most 100,000 steps above 0")
    return [tidy(first + index * step) for index in range(count)]


def _headline(figures: Figures) -> Figures:
    return {key: figures[key] for key in HEADLINE}


def _values(listed: str) -> list[Any]:
    def value(text: str) -> Any:
        try:
            parsed = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            return text
        return parsed if isinstance(parsed, int | float | str) else text

    return [value(text.strip()) for text in listed.split(",")]


def _factor(value: Any) -> float | None:
    """120% is 1.2 times what the file has."""
    found = isinstance(value, str) and re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?%", value)
    return float(found[1]) / 100 if found else None


def _unit_changed(case: Case, name: str, value: Any) -> Case:
    """A bare name stands for the whole unit: its size with its costs, or a load's demand."""
    factor, column = _factor(value), f"{name}.demand_kw"
    if name in case.site.loads:
        if factor is None:
            raise InputError(case.path, "", f"a load is swept by percentages, such as {name}=80%,120%")
        given = case.given or replace(case.series, columns={})
        columns = {**given.columns, column: case.series.columns[column] * factor}
        return replace(case, given=replace(given, columns=columns))
    if factor is not None:
        value = factor * (size_of(case.site, name) or (0, ""))[0]
    if isinstance(value, str | bool) or not 0 <= value <= 1e12:
        raise InputError(case.path, "", "a unit is swept by sizes or percentages")
    return resized(case, {name: value})


def _key_changed(case: Case, key: str, value: Any) -> Case:
    path = _path(case, key)
    if (factor := _factor(value)) is not None:
        now: Any = case.site
        for step in path:
            now = now.get(step) if isinstance(now, dict) else getattr(now, step, None)
        if not isinstance(now, int | float | tuple) or isinstance(now, bool):
            raise InputError(case.path, "", "the site file has no number there to take a percentage of")
        value = [tidy(part * factor) for part in now] if isinstance(now, tuple) else tidy(now * factor)
    changed = case.copy()
    table = changed.data
    for step in path[:-1]:
        if not isinstance(table := table.setdefault(step, {}), dict):
            raise InputError(case.path, "", f"{step} is not a table")
    table[path[-1]] = value
    if len(path) > 2 and path[0] == "units":
        _follow_the_series(case, changed, *path[1:3])
    return changed


def _follow_the_series(case: Case, changed: Case, name: str, key: str) -> None:
    """A column of the series outranks the site file, so a sweep must not pass for having no effect."""
    column = {"demand": f"{name}.demand_kw", "model": f"{name}.available_kw"}.get(key)
    if column and case.has(column):
        raise InputError(case.path, "", f"the series gives {column}, so sweep it as {name}=80%,120%")
    if key == "rated_kw" and case.has(f"{name}.available_kw"):
        changed.data["units"][name].setdefault("series_rated_kw", case.site.renewables[name].rated_kw)


def _path(case: Case, key: str) -> list[str]:
    """A unit's name may hold dots, and `units.` may be left out before it."""
    within = key.removeprefix("units.")
    if within != key or key.partition(".")[0] not in type(case.site).model_fields:
        for name in sorted(case.site.units, key=len, reverse=True):
            if within.startswith(f"{name}."):
                return ["units", name, *within.removeprefix(f"{name}.").split(".")]
        first = within.partition(".")[0]
        known = [*case.site.units, *(type(case.site).model_fields if within == key else ())]
        raise InputError(case.path, "", f"unknown key or unit {first!r}{suggestion(first, known)}")
    return key.split(".")
