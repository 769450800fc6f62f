"""A site file with the year that it is studied on, and changed copies of it."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from controller.models.arrays import Floats
from controller.resource.available import weather_needed
from controller.resource.year import CLIMATE_KEYS, synthetic_weather, year_times_s
from controller.site import Site, parse_site
from controller.units.models import PvModel, WindModel
from drivers.errors import InputError
from drivers.files import read_toml
from simulators.series import Series, completed, read_series
from simulators.studies.weather_files import WeatherFile, is_weather_file, read_weather

_NEARBY_DEG = 1.0


@dataclass(frozen=True)
class Case:
    path: Path
    data: dict[str, Any]  # the site file's contents
    given: Series | None = None  # what files say; the site file stands in for the rest
    seed: int = 0
    notes: tuple[str, ...] = field(default=(), compare=False)
    priced: bool = True  # a plant that is only served needs no prices

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.path, self.data, self.given, self.seed, self.notes, self.priced)  # no caches

    @cached_property
    def site(self) -> Site:
        return parse_site(self.data, self.path)

    @cached_property
    def series(self) -> Series:
        """Every column that a backtest needs, or an `InputError` that says what to add."""
        site = self.site
        given = self.given or Series(year_times_s(site.site.zone), 3600, {})
        self._check_complete(given)
        columns = dict(given.columns)
        if self._weather_to_make:
            year = WeatherFile(year_times_s(site.site.zone), synthetic_weather(site, self.seed))
            made = year.over(given.times_s, given.step_s) if self.given else year.columns
            columns |= {f"weather.{point}": (made or {})[point] for point in self._weather_to_make}
        return completed(replace(given, columns=columns), site, self.seed)

    @property
    def synthetic(self) -> list[str]:
        """The columns that are made from the site file's means, not read from a file."""
        demands = [f"{name}.demand_kw" for name in self.site.loads if not self.has(f"{name}.demand_kw")]
        return [f"weather.{point}" for point in self._weather_to_make] + demands

    def has(self, column: str) -> bool:
        return self.given is not None and column in self.given.columns

    def under(self, strategy: str | None) -> "Case":
        if strategy is None:
            return self
        control = {"strategy": self.site.with_strategy(strategy).control.strategy}
        return replace(self, data=self.data | {"control": self.data.get("control", {}) | control})

    def series_to_save(self) -> dict[str, Floats]:
        """Columns that give the same year when they are read back with this site file."""
        columns = dict(self.series.columns)
        for name, unit in self.site.renewables.items():
            if unit.series_rated_kw:
                columns[f"{name}.available_kw"] = (
                    columns[f"{name}.available_kw"] * unit.series_rated_kw / unit.rated_kw
                )
        return columns

    def copy(self) -> "Case":
        """A case whose data may be changed, until it is first used."""
        return replace(self, data=deepcopy(self.data))

    @cached_property
    def _weather_to_make(self) -> dict[str, str]:
        """Each kind of weather that no file gives, and a unit that needs it."""
        return {
            point: name
            for name, unit in self.site.renewables.items()
            for point in weather_needed(unit)
            if not (self.has(f"{name}.available_kw") or self.has(f"weather.{point}"))
        }

    def _check_complete(self, given: Series) -> None:
        site = self.site
        unmet = [(n, "available_kw", "a model") for n, unit in site.renewables.items() if not unit.model]
        unmet += [(n, "demand_kw", "a demand table") for n, load in site.loads.items() if not load.demand]
        unmet += [(n, "price_per_kwh", "prices") for n in site.grids if self.priced]
        for name, point, what in unmet:
            if (column := f"{name}.{point}") not in given.columns:
                cause = f"needs {what}, or a series with the column {column!r}"
                raise InputError(self.path, f"units.{name}", cause)
        for point, name in self._weather_to_make.items():
            if not getattr(site.climate, CLIMATE_KEYS[point], None):
                cause = f"{name!r} needs these monthly means, or a file that gives weather.{point}"
                raise InputError(self.path, f"climate.{CLIMATE_KEYS[point]}", cause)
            if point == "irradiance_w_m2" and None in (site.site.latitude, site.site.longitude):
                cause = "needs latitude and longitude, to spread sunlight over the day"
                raise InputError(self.path, "site", cause)


def load_case(
    site_path: Path, series_path: Path | None = None, weather_path: Path | None = None, seed: int = 0
) -> Case:
    """The series may itself be a weather file."""
    case = Case(site_path, read_toml(site_path), seed=seed)
    site = case.site
    if series_path and not weather_path and is_weather_file(series_path):
        series_path, weather_path = None, series_path
    if series_path:
        means = {point for point, key in CLIMATE_KEYS.items() if getattr(site.climate, key, None)}
        elsewhere = set(CLIMATE_KEYS) if weather_path else means
        case = replace(case, given=read_series(series_path, site, elsewhere=elsewhere))
    return _with_weather(case, weather_path) if weather_path else case


def _with_weather(case: Case, path: Path) -> Case:
    """A weather file takes the place of the series' weather, and of the power of the sources it drives."""
    site, weather = case.site, read_weather(path)
    given = case.given or Series(weather.times_s, 3600, {})
    if (means := weather.over(given.times_s, given.step_s)) is None:
        raise InputError(path, "", "covers neither the series' dates nor a whole year")
    driven = [name for name, unit in site.renewables.items() if means.keys() & set(weather_needed(unit))]
    if not driven:
        raise InputError(path, "", "is of no use to this site: no unit has a model that reads its weather")
    notes = []
    for name in driven:
        model = site.renewables[name].model
        if weather.tilted and isinstance(model, PvModel) and model.tilt_deg:
            cause = f"is for a tilted plane; download it with a slope of 0, or take tilt_deg out of {name!r}"
            raise InputError(path, "", cause)
        if isinstance(model, WindModel) and (height_m := model.measured_height_m) != 10:
            notes.append(f"{path.name} gives wind at 10 m, but {name} takes it to be at {height_m:g} m.")
    pairs = (weather.latitude, site.site.latitude), (weather.longitude, site.site.longitude)
    if any(
        there is not None and here is not None and abs(there - here) > _NEARBY_DEG for there, here in pairs
    ):
        notes.append(
            f"{path.name} is for {weather.latitude}, {weather.longitude}, which is not near this site."
        )
    replaced = {f"{name}.available_kw" for name in driven}
    columns = {name: values for name, values in given.columns.items() if name not in replaced}
    columns |= {f"weather.{point}": values for point, values in means.items()}
    return replace(case, given=replace(given, columns=columns), notes=tuple(notes))
