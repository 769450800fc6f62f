"""A series matched to a site: the weather, demand and prices that its plant is run on."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.models import available_kw, weather_needed, year
from controller.series import Sheet, read_sheet
from controller.site import Site
from drivers.errors import InputError

Column = NDArray[np.float64]

WEATHER_POINTS = ("irradiance_w_m2", "wind_speed_m_s", "temperature_c")
POSSIBLE = {  # weather services mark a missing value with a number beyond these
    "irradiance_w_m2": (-50, 2000),
    "wind_speed_m_s": (0, 90),
    "temperature_c": (-90, 70),
    "flow_l_s": (0, 1e9),
}


@dataclass(frozen=True)
class Series:
    """A row holds for the interval that starts at its time. Columns are named `UNIT.point`."""

    times_s: Column
    step_s: float
    columns: Mapping[str, Column]

    def rows(self, first: int = 0) -> Iterator[dict[str, float]]:
        names = [name for name in self.columns if not name.startswith("forecast.")]
        for values in zip(*(self.columns[name][first:].tolist() for name in names), strict=True):
            yield dict(zip(names, values, strict=True))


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
    optional += [f"{source}.{point}" for source in ("weather", "forecast") for point in WEATHER_POINTS]
    (needed if prices else optional).extend(f"{name}.price_per_kwh" for name in site.grids)

    headings = {name: heading for name in needed + optional if (heading := sheet.find(name))}
    _check_complete(sheet, needed, optional, headings)
    columns = {
        name: sheet.numbers(heading, blanks=name.startswith(("forecast.", "weather.")))
        for name, heading in headings.items()
    }
    for point in modelled:
        if heading := headings.get(f"weather.{point}"):
            for row in impossible(point, columns[f"weather.{point}"])[:1]:
                cause = (
                    f"a gap in the weather that a model needs: {sheet.cells[heading][row]!r} is no reading"
                )
                raise sheet.fault(int(row), heading, cause)
    for name in site.loads:
        if not (heading := headings.get(f"{name}.demand_kw")):
            continue
        demand_kw = columns[f"{name}.demand_kw"]
        for row in np.flatnonzero(demand_kw < 0)[:1]:
            raise sheet.fault(
                int(row), heading, f"a demand cannot be negative, and this is {demand_kw[row]:g}"
            )
    return Series(sheet.times_s, sheet.step_s, columns)


def impossible(point: str, values: Column) -> NDArray[np.intp]:
    """The rows where this weather is blank, or no reading."""
    low, high = POSSIBLE[point]
    return np.flatnonzero(~((values >= low) & (values <= high)))


def completed(series: Series, site: Site, seed: int = 0) -> Series:
    """Add what the site file stands in for: sources' power from the weather, and loads' demand."""
    columns, steps = dict(series.columns), (series.times_s, series.step_s)
    weather = {point: columns[f"weather.{point}"] for point in POSSIBLE if f"weather.{point}" in columns}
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
    sheet: Sheet, needed: list[str], optional: list[str], headings: Mapping[str, str]
) -> None:
    """Refuse a missing column, and a misspelt one that would otherwise be passed over."""
    unused = [heading for heading in sheet.cells if heading not in headings.values()]
    place = f"line {sheet.header_line}"
    for name in needed:
        if name not in headings:
            near = get_close_matches(name, unused, n=1)
            hint = f"; is {near[0]!r} meant to be it?" if near else ""
            raise InputError(sheet.path, place, f"the column {name!r} is missing{hint}")
    for name in optional:
        owner = name.rpartition(".")[0]
        siblings = [heading for heading in unused if heading.rpartition(".")[0] == owner]
        if name not in headings and (near := get_close_matches(name, siblings, n=1, cutoff=0.85)):
            raise InputError(sheet.path, place, f"unknown column {near[0]!r}; did you mean {name!r}?")
