"""All of a site's sources as one set of time series, which outlasts a restart."""

import io
from contextlib import ExitStack, suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from controller.planning.feeds.file import FileSource
from controller.planning.feeds.mqtt import MqttSource
from controller.planning.feeds.open_meteo import OpenMeteoSource
from controller.planning.feeds.source import PRICE_POINTS, Source, feed_columns
from controller.planning.feeds.tariff import tariff_time_series
from controller.planning.timeseries import (
    DAY_S,
    HISTORY_DAYS,
    HOUR_S,
    UNKNOWN,
    TimeSeries,
    TimeSeriesByColumn,
)
from controller.resource.available import WEATHER_RANGES
from controller.site import Site
from drivers.files import replace_whole

_FILE_NAME = "forecasts.npz"
_AHEAD_S = 16 * DAY_S


class Feeds:
    """Past forecasts are kept too: beside the history, they are what the forecasters learn from."""

    def __init__(self, site: Site, site_path: Path, state_dir: Path) -> None:
        """Raises `InputError` if a secret that the site names is missing."""
        self._site, self._path = site, state_dir / _FILE_NAME
        self._sources: list[Source] = [FileSource(site, path) for path in site.planning.files]
        if site.planning.open_meteo:
            self._sources.append(OpenMeteoSource(site, site.planning.open_meteo, site_path))
        with ExitStack() as stack:
            for number, topic in enumerate(site.planning.topics, 1):
                source = MqttSource(site, topic, (str(site_path), f"planning.topics[{number}]"))
                stack.callback(source.close)
                self._sources.append(source)
            self.close = stack.pop_all().close
        self._fed = self._load() if self._sources else {}
        self._unsaved = False
        self._hour: float | None = None
        self.time_series: TimeSeriesByColumn = {}

    @property
    def problems(self) -> list[str]:
        return [source.problem for source in self._sources if source.problem]

    def poll(self, now_s: float) -> bool:
        """Take in what has arrived, and tell whether any of it is new."""
        news = False
        for source in self._sources:
            for name, series in source.poll().items():
                known = self._fed.get(name, UNKNOWN)
                merged = known.under(series).within(now_s - HISTORY_DAYS * DAY_S, now_s + _AHEAD_S)
                if not np.array_equal(merged.values, known.at(merged.edges_s[:-1]), equal_nan=True):
                    self._fed[name], news = merged, True
        if news or self._unsaved:
            self._save()
        if news or now_s // HOUR_S != self._hour:
            self._hour, self.time_series = now_s // HOUR_S, self._laid_together(now_s)
        return news

    def prices(self, now_s: float) -> dict[str, float]:
        """The grid's prices that are known for this moment, by point."""
        prices = {
            point: float(self.time_series.get(f"{name}.{point}", UNKNOWN).at(np.array([now_s]))[0])
            for name in self._site.grids
            for point in PRICE_POINTS
        }
        return {point: price for point, price in prices.items() if not np.isnan(price)}

    def _laid_together(self, now_s: float) -> TimeSeriesByColumn:
        site, fed = self._site, dict(self._fed)
        time_series = dict(tariff_time_series(site, now_s))
        if site.planning.open_meteo:  # so that its absence is noticed
            time_series |= {f"forecast.{point}": UNKNOWN for point in WEATHER_RANGES}
        if all(rate.export_price_per_kwh is None for rate in site.planning.tariff):
            for name in site.grids:  # export then earns the price, fed or not
                time_series.pop(f"{name}.export_price_per_kwh", None)
        return time_series | {
            name: time_series.get(name, UNKNOWN).under(series) for name, series in fed.items()
        }

    def _load(self) -> dict[str, TimeSeries]:
        with suppress(OSError, ValueError, LookupError, EOFError, BadZipFile), self._path.open("rb") as file:
            saved, names = np.load(file), feed_columns(self._site)
            return {name: TimeSeries(saved[name][0], saved[name][1, :-1]) for name in names if name in saved}
        return {}

    def _save(self) -> None:
        arrays = {name: np.array([t.edges_s, np.append(t.values, np.nan)]) for name, t in self._fed.items()}
        packed = io.BytesIO()
        np.savez_compressed(packed, **arrays)  # type: ignore[arg-type]
        self._unsaved = True
        with suppress(OSError):  # the alarm state_unwritable tells of it
            replace_whole(self._path, packed.getvalue())
            self._unsaved = False
