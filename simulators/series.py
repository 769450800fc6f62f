"""A series matched to a site: the weather, demand and prices that its plant is run on."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.models.arrays import Floats
from controller.resource import year
from controller.resource.available import WEATHER_RANGES, available_kw, weather_needed
from controller.series import Sheet, read_sheet
from controller.site import Site
from drivers.errors import InputError

_POSSIBLE = WEATHER_RANGES | {"flow_l_s": (0, 1e9)}
_FORECASTS = tuple(f"forecast.{point}" for point in WEATHER_RANGES)
_ROWS_AT_ONCE = 1024
_STANDBY_KW = 50.0  # a draw that is believed even of the smallest source


@dataclass(frozen=True)
class Series:
    """A row holds for the interval that starts at its time. Columns are named `UNIT.point`."""

    times_s: Floats
    step_s: float
    columns: Mapping[str, Floats]

    def rows(self, first: int = 0) -> Iterator[dict[str, float]]:
        names = [name for name in self.columns if name not in _FORECASTS]
        for start in range(first, len(self.times_s), _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            columns = {name: self.columns[name][block].tolist() for name in names}.items()
            for row in range(len(self.times_s[block])):
                yield {name: values[row] for name, values in columns}


def grid_prices(columns: Mapping[str, Floats], name: str) -> tuple[Floats, Floats]:
    """Of import, without the fee, and of export, which is the same unless given."""
    price = columns[f"{name}.price_per_kwh"]
    return price, columns.get(f"{name}.export_price_per_kwh", price)


def load_series(path: Path | str, site: Site, *, prices: bool = True) -> Series:
    """Read the columns that this site needs, or raise `InputError`. Others are ignored."""
    return completed(read_series(path, site, prices=prices), site)


def read_series(
    path: Path | str, site: Site, *, prices: bool = True, elsewhere: Set[str] = frozenset()
) -> Series:
    """Only what the file holds. It may lack the weather that is to be had `elsewhere`."""
    sheet = read_sheet(Path(path), site.site.zone)
    needed: list[str] = []
    optional: list[str] = []
    modelled: list[str] = []  # the weather that stands in for a missing column
    for name, unit in site.renewables.items():
        column, weather = f"{name}.available_kw", weather_needed(unit)
        (optional if weather else needed).append(column)
        modelled += [] if sheet.find(column) else weather
    for name, load in site.loads.items():
        (optional if load.demand else needed).append(f"{name}.demand_kw")
    for point in modelled:
        (optional if point in elsewhere else needed).append(f"weather.{point}")
    optional += [f"{name}.export_price_per_kwh" for name in site.grids]
    optional += [f"{source}.{point}" for source in ("weather", "forecast") for point in WEATHER_RANGES]
    (needed if prices else optional).extend(f"{name}.price_per_kwh" for name in site.grids)

    headings = {name: heading for name in needed + optional if (heading := sheet.find(name))}
    _check_complete(sheet, site, needed, optional, headings)
    columns = {
        name: sheet.numbers(heading, blanks=name.rpartition(".")[2] in _POSSIBLE)
        for name, heading in headings.items()
    }
    for name, row, cause in _faults(site, columns, modelled):
        raise sheet.fault(int(row), headings[name], cause)
    return Series(sheet.times_s, sheet.step_s, columns)


def _faults(
    site: Site, columns: Mapping[str, Floats], modelled: list[str]
) -> Iterator[tuple[str, np.intp, str]]:
    """The column, row and cause of each number that cannot be a measurement."""
    for point in modelled:
        if (column := f"weather.{point}") in columns:
            for row in impossible(point, columns[column]):
                value = columns[column][row]
                shown = "a blank" if np.isnan(value) else f"{value:g}"
                yield column, row, f"a gap in the weather that a model needs: {shown} is no reading"
    for name in site.loads:
        if (column := f"{name}.demand_kw") in columns:
            for row in np.flatnonzero(columns[column] < 0):
                yield column, row, f"a demand cannot be negative, and this is {columns[column][row]:g}"
    for name, unit in site.renewables.items():
        if (column := f"{name}.available_kw") in columns:
            most_kw = max(unit.series_rated_kw or unit.rated_kw, _STANDBY_KW)
            for row in np.flatnonzero(columns[column] < -most_kw):
                cause = "is too much for a standby draw; if it marks a missing value, fill that in"
                yield column, row, f"{columns[column][row]:g} {cause}"


def impossible(point: str, values: Floats) -> NDArray[np.intp]:
    """The rows where this weather is blank, or no reading."""
    low, high = _POSSIBLE[point]
    return np.flatnonzero(~((values >= low) & (values <= high)))


def completed(series: Series, site: Site, seed: int = 0) -> Series:
    """Add what the site file stands in for: sources' power from the weather, and loads' demand."""
    columns, steps = dict(series.columns), (series.times_s, series.step_s)
    weather = {point: columns[f"weather.{point}"] for point in _POSSIBLE if f"weather.{point}" in columns}
    for name, unit in site.renewables.items():
        if (column := f"{name}.available_kw") not in columns:
            columns[column] = available_kw(site, name, weather, *steps)
        elif unit.series_rated_kw:
            columns[column] = columns[column] * (unit.rated_kw / unit.series_rated_kw)
    for name, load in site.loads.items():
        if load.demand and (column := f"{name}.demand_kw") not in columns:
            columns[column] = year.demand_kw(load.demand, name, *steps, site.site.zone, seed)
    return Series(*steps, columns)


def _check_complete(
    sheet: Sheet, site: Site, needed: list[str], optional: list[str], headings: Mapping[str, str]
) -> None:
    """Refuse a missing column, and a misspelt one that would otherwise be passed over."""
    used = Counter(headings.values())
    unused = {heading.lower(): heading for heading in sheet.headings if heading not in used}
    place = f"line {sheet.header_line}"
    for name in needed + optional:
        if name in headings:
            if name != headings[name] and used[headings[name]] > 1:  # units named alike but for case
                raise InputError(sheet.path, place, f"the column {name!r} is missing")
        elif name in needed:
            near = get_close_matches(name.lower(), unused, n=1)
            hint = f"; is {unused[near[0]]!r:.80} meant to be it?" if near else ""
            raise InputError(sheet.path, place, f"the column {name!r} is missing{hint}")
    for name in (name for name in optional if name not in headings):
        for heading in unused.values():
            if _is_slip(heading.lower(), name, site):
                raise InputError(sheet.path, place, f"unknown column {heading!r:.80}; did you mean {name!r}?")


def _is_slip(heading: str, name: str, site: Site) -> bool:
    owner, _, point = name.rpartition(".")
    their_owner, _, their_point = heading.rpartition(".")
    if their_owner == owner.lower():
        return bool(get_close_matches(name.lower(), [heading], cutoff=0.85))
    # A file may hold other plants' sources and loads, under names much like this one's.
    if their_point != point or point in ("available_kw", "demand_kw") or their_owner in site.units:
        return False
    return bool(get_close_matches(owner.lower(), [their_owner], cutoff=0.75))
