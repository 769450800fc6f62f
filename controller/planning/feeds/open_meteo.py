"""Hourly weather forecasts from Open-Meteo (https://open-meteo.com/en/docs)."""

import json
import threading
import time
from collections import deque
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import urlopen

import numpy as np

from controller.planning.feeds.source import Source
from controller.planning.heights import gain_from_10_m
from controller.planning.timeseries import DAY_S, HOUR_S, TimeSeries, TimeSeriesByColumn
from controller.site import Site
from controller.site.planning import OpenMeteo
from drivers.secret import read_secret

_VARIABLES = {
    "forecast.irradiance_w_m2": "shortwave_radiation",
    "forecast.wind_speed_m_s": "wind_speed_10m",
    "forecast.temperature_c": "temperature_2m",
}
_TIMEOUT_S, _MAX_BYTES = 20.0, 1_000_000
_FIRST_RETRY_S = 60.0


class OpenMeteoSource(Source):
    """Asks once an hour, which is 24 of the 10,000 daily calls that are free."""

    def __init__(self, site: Site, table: OpenMeteo, site_path: Path) -> None:
        self._key = read_secret(
            table.api_key_env, table.api_key_file, site_path, "planning.open_meteo.api_key"
        )
        query = {
            "latitude": site.site.latitude,
            "longitude": site.site.longitude,
            "hourly": ",".join(_VARIABLES.values()),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "forecast_days": 4,
        }
        self._url = f"{table.url}?{urlencode(query | ({'apikey': self._key} if self._key else {}))}"
        self._wind_gain = gain_from_10_m(site)
        self._arrived: deque[TimeSeriesByColumn] = deque(maxlen=1)
        self._retry_s = _FIRST_RETRY_S
        self.due_s = 0.0  # on the monotonic clock

    def poll(self) -> TimeSeriesByColumn:
        if time.monotonic() >= self.due_s:
            self.due_s = time.monotonic() + HOUR_S
            # A name look-up can outlast any time-out, and must hold up neither a plan nor a stop.
            threading.Thread(target=self._ask, name="open-meteo", daemon=True).start()
        return self._arrived.pop() if self._arrived else {}

    def _ask(self) -> None:
        try:
            with urlopen(self._url, timeout=_TIMEOUT_S) as reply:
                time_series = _time_series(json.loads(reply.read(_MAX_BYTES))["hourly"], self._wind_gain)
        except HTTPError as error:
            reason = _reason(error)
            self._fail(f"answers {error.code}: {reason}", _rest_s(error.code, reason))
        except (OSError, HTTPException) as error:
            self._fail(f"cannot be reached: {getattr(error, 'reason', error)}", 0.0)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            self._fail("sent something that is not an hourly forecast", 0.0)
        else:
            self.problem, self._retry_s = "", _FIRST_RETRY_S
            self._arrived.append(time_series)

    def _fail(self, cause: str, rest_s: float) -> None:
        self.due_s = time.monotonic() + max(rest_s, self._retry_s)
        self._retry_s = min(2 * self._retry_s, HOUR_S)
        if self._key:
            cause = cause.replace(self._key, "***").replace(quote_plus(self._key), "***")
        self.problem = f"Open-Meteo {' '.join(cause.split()):.200}"


def _time_series(hourly: Any, wind_gain: float) -> TimeSeriesByColumn:
    times_s = np.array(hourly["time"], dtype=float)
    if times_s.ndim != 1 or len(times_s) < 2 or not (np.diff(times_s) == HOUR_S).all():
        raise ValueError("not hourly")
    time_series = {}
    for name, variable in _VARIABLES.items():
        values = np.array(hourly[variable], dtype=float).reshape(times_s.shape)  # null becomes NaN
        # Radiation is the mean of the hour before its time; the others are as at their time.
        means = values[1:] if variable == "shortwave_radiation" else (values[:-1] + values[1:]) / 2
        time_series[name] = TimeSeries(times_s, means * wind_gain if variable == "wind_speed_10m" else means)
    return time_series


def _reason(error: HTTPError) -> str:
    with error, suppress(OSError, HTTPException, ValueError, LookupError, TypeError, RecursionError):
        return str(json.loads(error.read(_MAX_BYTES))["reason"])
    return str(error.reason)


def _rest_s(status: int, reason: str) -> float:
    """A limit lasts to the end of its minute, hour or day. A refused request would be refused again."""
    if status == 429:
        period_s = DAY_S if reason.startswith("Daily") else HOUR_S if reason.startswith("Hourly") else 60.0
        return period_s - time.time() % period_s
    return HOUR_S if status < 500 else 0.0
