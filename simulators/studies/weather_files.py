"""Hourly weather from the files that designers download: PVGIS, NASA POWER, EPW and TMY3."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from controller.models.arrays import Floats
from controller.resource.year import HOURS, YEAR
from drivers.errors import InputError
from drivers.files import read_text
from simulators.series import impossible
from simulators.studies.extras import extra

MAX_BYTES = 100_000_000
FORMATS = "PVGIS (CSV or JSON), NASA POWER hourly CSV, EPW or TMY3"
PVLIB_NAMES = {"ghi": "irradiance_w_m2", "wind_speed": "wind_speed_m_s", "temp_air": "temperature_c"}
NASA_NAMES = {"ALLSKY_SFC_SW_DWN": "irradiance_w_m2", "WS10M": "wind_speed_m_s", "T2M": "temperature_c"}


@dataclass(frozen=True)
class WeatherFile:
    """Means over the hours that start at `times_s`. Wind is at 10 m."""

    times_s: Floats
    columns: dict[str, Floats]
    latitude: float | None = None
    longitude: float | None = None
    tilted: bool = False  # irradiance is already in the plane of an array

    def over(self, times_s: Floats, step_s: float) -> dict[str, Floats] | None:
        """Means over other steps, by the time of year if the dates differ. None if the file is too short."""
        edges_s = np.append(self.times_s, self.times_s[-1] + 3600)
        if edges_s[0] <= times_s[0] and times_s[-1] + step_s <= edges_s[-1]:
            starts_s, hours = times_s - edges_s[0], slice(None)
        elif len(self.times_s) >= HOURS:
            starts_s = (_into_the_year_s(times_s) - _into_the_year_s(edges_s[:1])) % (HOURS * 3600)
            hours = slice(HOURS)
        else:
            return None
        return {key: _means(values[hours], starts_s, step_s) for key, values in self.columns.items()}


def is_weather_file(path: Path) -> bool:
    return _reader(read_text(path, MAX_BYTES)) is not None


def read_weather(path: Path) -> WeatherFile:
    text = read_text(path, MAX_BYTES).lstrip()
    if not (reader := _reader(text)):
        raise InputError(path, "", f"is not a weather file as it is downloaded; use {FORMATS}")
    try:
        weather = reader(text, path)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = str(error).splitlines()[0][:120] if str(error) else type(error).__name__
        raise InputError(path, "", f"is cut short or was changed after download ({cause})") from None
    _check(weather, path)
    return weather


def _reader(text: str) -> Callable[[str, Path], WeatherFile] | None:
    head = text[:4000].lstrip()
    if head.startswith("LOCATION,"):
        return _epw
    if "Date (MM/DD/YYYY),Time (HH:MM)" in head:
        return _tmy3
    if "-BEGIN HEADER-" in head:
        return _nasa_power
    if head.startswith("Latitude (decimal degrees)") or re.match(r'\{\s*"inputs"', head):
        return _pvgis_typical if "time(UTC)" in head else _pvgis_hourly
    return None


def _check(weather: WeatherFile, path: Path) -> None:
    if len(weather.times_s) < 2:
        raise InputError(path, "", "holds fewer than two hours of weather")
    for row in np.flatnonzero(np.diff(weather.times_s) != 3600)[:1]:
        cause = f"the next row is for {_stamp(weather.times_s[row + 1])}"
        raise InputError(path, f"after {_stamp(weather.times_s[row])}", f"a gap in the hours: {cause}")
    for key, values in weather.columns.items():
        if (missing := impossible(key, values)).size:
            cause = (
                f"a gap in {key}: {values[missing[0]]:g} is no reading (hours without one: {missing.size})"
            )
            raise InputError(path, _stamp(weather.times_s[missing[0]]), cause)


def _stamp(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M} UTC"


def _into_the_year_s(times_s: Floats) -> Floats:
    years = times_s.astype("datetime64[s]").astype("datetime64[Y]")
    return np.asarray(times_s - years.astype("datetime64[s]").astype(float))


def _means(hourly: Floats, starts_s: Floats, step_s: float) -> Floats:
    """The mean over each step, of hourly values that repeat after their end."""
    total = np.cumsum(np.concatenate([[0], hourly, hourly]))
    edges_s = 3600.0 * np.arange(len(total))
    after, before = (np.interp(at_s, edges_s, total) for at_s in (starts_s + step_s, starts_s))
    return np.asarray((after - before) * 3600 / step_s)


def _pvlib(path: Path) -> Any:
    return extra("pvlib.iotools", "weather", path)


def _columns(frame: Any) -> dict[str, Floats]:
    return {ours: frame[theirs].to_numpy(float) for theirs, ours in PVLIB_NAMES.items() if theirs in frame}


def _typical(frame: Any, hours: Any, shift_h: float, place: Any) -> WeatherFile:
    """Lay months of different years on one. A row's label in `hours`, plus `shift_h`, is its UTC start."""
    keep = ~((hours.month == 2) & (hours.day == 29))
    starts_s = [
        datetime(YEAR, hour.month, hour.day, hour.hour, tzinfo=UTC).timestamp() for hour in hours[keep]
    ]
    times_s = np.array(starts_s) + 60 * round(shift_h * 60)
    return WeatherFile(times_s, _columns(frame[keep]), place["latitude"], place["longitude"])


def _offset_h(text: str) -> float | None:
    """When in its hour PVGIS sampled the sun."""
    found = re.search(r"irradiance.time.offset[^:\n]*:\s*(-?[\d.]+)", text[:4000], re.IGNORECASE)
    return float(found[1]) if found else None


def _epw(text: str, path: Path) -> WeatherFile:
    frame, place = _pvlib(path).read_epw(io.StringIO(text))
    offset_h = _offset_h(text)  # PVGIS writes UTC whatever the header's zone, and counts from the hour's end
    return _typical(frame, frame.index, -place["TZ"] if offset_h is None else offset_h + 0.5, place)


def _tmy3(text: str, path: Path) -> WeatherFile:
    frame, place = _pvlib(path).read_tmy3(io.StringIO(text), coerce_year=YEAR)
    return _typical(frame, frame.index.shift(-1, "h"), -place["TZ"], place)  # labelled by their ends


def _pvgis_typical(text: str, path: Path) -> WeatherFile:
    frame, meta = _pvlib(path).read_pvgis_tmy(io.BytesIO(text.encode()), "json" if text[0] == "{" else "csv")
    place = meta["inputs"].get("location", meta["inputs"])
    return _typical(frame, frame.index, (_offset_h(text) or 0) - 0.5, place)


def _pvgis_hourly(text: str, path: Path) -> WeatherFile:
    frame, meta = _pvlib(path).read_pvgis_hourly(io.StringIO(text), "json" if text[0] == "{" else "csv")
    if parts := [name for name in frame if name.startswith("poa_")]:
        frame["ghi"] = frame[parts].sum(axis=1, skipna=False)
    level = re.search(r'Slope:\s*0 deg|"fixed":\s*\{\s*"slope":\s*\{\s*"value":\s*0\s*[,}]', text[:4000])
    place = meta["inputs"].get("location", meta["inputs"])
    times_s = np.array([time.timestamp() for time in frame.index]) - 1800  # samples stand for the hour around
    return WeatherFile(times_s, _columns(frame), place["latitude"], place["longitude"], tilted=not level)


def _nasa_power(text: str, path: Path) -> WeatherFile:
    """pvlib fetches this source but does not read its files."""
    header = text.partition("-END HEADER-")[0]
    table = _nasa_table(text, path)
    place = re.search(r"latitude\s+(-?[\d.]+)\s+longitude\s+(-?[\d.]+)", header, re.IGNORECASE)
    latitude, longitude = (float(place[1]), float(place[2])) if place else (None, None)
    if re.search(r"\bin UTC", header):
        ahead_h = 0
    elif longitude is not None:
        ahead_h = round(longitude / 15)  # its local solar time goes by whole hours
    else:
        raise InputError(path, "header", "is not in UTC, and gives no longitude to tell its local time by")
    labels = zip(*(map(int, table[name]) for name in ("YEAR", "MO", "DY", "HR")), strict=True)
    times_s = (
        np.array([datetime(y, m, d, h, tzinfo=UTC).timestamp() for y, m, d, h in labels]) - 3600 * ahead_h
    )
    columns = {ours: np.array(table[theirs]) for theirs, ours in NASA_NAMES.items() if theirs in table}
    if "irradiance_w_m2" in columns and re.search(r"ALLSKY_SFC_SW_DWN\b.*\(MJ", header):
        columns["irradiance_w_m2"] *= 1e6 / 3600  # the agroclimatology community's unit
    return WeatherFile(times_s, columns, latitude, longitude)


def _nasa_table(text: str, path: Path) -> dict[str, list[float]]:
    """Its columns, also as a spreadsheet saves them again."""
    text = text.replace('"', "")
    found = re.search(r"^ *YEAR *([,;\t]) *MO *\1 *DY *\1 *HR\b.*", text, re.I | re.M)
    if not found:
        raise InputError(path, "", "has no columns YEAR, MO, DY and HR; download NASA POWER's hourly data")
    names = [name.strip().upper() for name in found[0].split(found[1])]
    table: dict[str, list[float]] = {name: [] for name in names if name}
    for number, line in enumerate(text[found.end() :].split("\n"), text.count("\n", 0, found.end()) + 1):
        cells = [cell.strip().replace(",", ".") for cell in line.split(found[1])]
        if not any(cells):
            continue
        for name, cell in zip_longest(names, cells, fillvalue=""):
            try:
                if name or cell:
                    table[name].append(float(cell))
            except (ValueError, KeyError):
                place = f"line {number}, column {name or len(cells)}"
                raise InputError(path, place, f"a gap in the weather: {cell!r:.40} is no reading") from None
    return table
