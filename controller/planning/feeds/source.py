"""What every source of forecasts or prices has in common."""

from collections.abc import Mapping

import numpy as np

from controller.models.arrays import Floats
from controller.planning.timeseries import HOUR_S, TimeSeries, TimeSeriesByColumn
from controller.resource.available import WEATHER_RANGES
from controller.site import Site

PRICE_POINTS = ("price_per_kwh", "export_price_per_kwh")


class Source:
    problem = ""  # why it brings nothing just now

    def poll(self) -> TimeSeriesByColumn:
        """What has arrived since the last call. It never waits for the network."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of its connection, if it has one."""


def feed_columns(site: Site) -> list[str]:
    prices = [f"{name}.{point}" for name in site.grids for point in PRICE_POINTS]
    return prices + [f"forecast.{point}" for point in WEATHER_RANGES]


def time_series_of(times_s: Floats, columns: Mapping[str, Floats]) -> dict[str, TimeSeries]:
    """Rows at rising times. Each holds until the next; a step longer than both beside it is a gap."""
    steps_s = np.diff(times_s) if len(times_s) > 1 else np.array([HOUR_S])
    before_s, after_s = np.append(0.0, steps_s[:-1]), np.append(steps_s[1:], 0.0)
    usual_s = np.maximum(before_s, after_s) if len(steps_s) > 1 else steps_s
    held_s = np.minimum(steps_s, usual_s)
    ends_s = times_s + np.append(held_s, held_s[-1])[: len(times_s)]
    edges_s = np.union1d(times_s, ends_s)
    time_series = {}
    for name, column in columns.items():
        values = np.full(len(edges_s) - 1, np.nan)
        values[edges_s.searchsorted(times_s)] = column
        time_series[name] = TimeSeries(edges_s, values)
    return time_series
