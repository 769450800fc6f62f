"""Synthetic weather and demand, from monthly means. The same seed gives the same numbers."""

import zlib
from datetime import UTC, datetime
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.models.arrays import Floats
from controller.models.sun import extraterrestrial_w_m2
from controller.models.wind import Weibull
from controller.site import Site
from controller.units.models import Demand

YEAR, HOURS = 2025, 8760  # any year without a leap day
DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
WIND_MEMORY = 0.85  # the correlation of one hour's wind with the next
CLOUD_MEMORY = 0.3  # of one day's clearness with the next
CLEAREST = 0.8  # the share of sunlight that a cloudless sky lets through
DAILY_SWING_C, WARMEST_HOUR = 4.0, 15

CLIMATE_KEYS = {  # weather, and the key of [climate] that it is made from
    "irradiance_w_m2": "irradiation_kwh_m2_day",
    "wind_speed_m_s": "wind_speed_m_s",
    "temperature_c": "temperature_c",
    "flow_l_s": "flow_l_s",
}


class Calendar(NamedTuple):
    """The local month (January is 0), day (the first is 0) and hour of each step."""

    month: NDArray[np.int64]
    day: NDArray[np.int64]
    hour: NDArray[np.int64]

    @classmethod
    def of(cls, times_s: Floats, zone: ZoneInfo) -> Self:
        local = [datetime.fromtimestamp(time_s, zone) for time_s in times_s.tolist()]
        month, day, hour = np.array([(time.month - 1, time.toordinal(), time.hour) for time in local]).T
        return cls(month, day - day[0], hour)


def year_times_s(zone: ZoneInfo) -> Floats:
    return datetime(YEAR, 1, 1, tzinfo=zone).timestamp() + 3600.0 * np.arange(HOURS)


def synthetic_weather(site: Site, seed: int) -> dict[str, Floats]:
    """Hourly weather at `year_times_s`, for all that `[climate]` gives. Each month keeps its mean."""
    if not (climate := site.climate):
        return {}
    times_s = year_times_s(site.site.zone)
    calendar = Calendar.of(times_s, site.site.zone)
    weather = {}
    latitude, longitude = site.site.latitude, site.site.longitude
    if climate.irradiation_kwh_m2_day and latitude is not None and longitude is not None:
        above_air_w_m2 = extraterrestrial_w_m2(times_s, 3600, latitude, longitude)
        means_w_m2 = np.array(climate.irradiation_kwh_m2_day) * 1000 / 24
        weather["irradiance_w_m2"] = _sunlight_w_m2(
            means_w_m2, above_air_w_m2, calendar, _random(seed, "sun")
        )
    if climate.wind_speed_m_s:
        means_m_s = np.array(climate.wind_speed_m_s)
        weather["wind_speed_m_s"] = _wind_m_s(means_m_s, climate.weibull_k, calendar, _random(seed, "wind"))
    if climate.temperature_c:
        swing_c = DAILY_SWING_C * np.cos((calendar.hour - WARMEST_HOUR) * np.pi / 12)
        weather["temperature_c"] = np.array(climate.temperature_c)[calendar.month] + swing_c
    if climate.flow_l_s:
        weather["flow_l_s"] = np.array(climate.flow_l_s, dtype=float)[calendar.month]
    return weather


def typical_days(site: Site) -> tuple[Floats, float, dict[str, Floats]]:
    """Times, step and weather of one mean day for each month: enough for a yearly yield, and quick."""
    steps, climate = 96, site.climate
    middles_s = (np.cumsum(DAYS_IN_MONTH) - 16) * 86_400.0 + datetime(YEAR, 1, 1, tzinfo=UTC).timestamp()
    times_s = (middles_s[:, np.newaxis] + 900 * np.arange(steps)).ravel()
    means = {key: values for key, name in CLIMATE_KEYS.items() if (values := getattr(climate, name, None))}
    weather = {key: np.repeat(np.array(values, dtype=float), steps) for key, values in means.items()}
    if climate and "wind_speed_m_s" in weather:
        weather["wind_speed_m_s"] *= np.tile(Weibull.of_mean(1, climate.weibull_k).speeds_m_s(steps), 12)
    if "irradiance_w_m2" in weather:
        place = site.site.latitude or 0, site.site.longitude or 0
        days = extraterrestrial_w_m2(times_s, 900, *place).reshape(12, steps)
        shape = (days / np.maximum(days.mean(axis=1, keepdims=True), 1)).ravel()
        weather["irradiance_w_m2"] *= shape / 0.024  # a steady 1 W/m² gives 0.024 kWh/m² in a day
    return times_s, 900, weather


def demand_kw(demand: Demand, name: str, times_s: Floats, step_s: float, zone: ZoneInfo, seed: int) -> Floats:
    """A load's mean power in each step. Random change moves energy about, but adds none to a month."""
    parts = max(round(step_s / 3600), 1)  # a step of several hours takes the mean of them
    calendar = Calendar.of((times_s[:, np.newaxis] + np.arange(parts) * step_s / parts).ravel(), zone)
    daily_kwh = np.array(demand.monthly_kwh or [0] * 12) / DAYS_IN_MONTH + (demand.daily_kwh or 0)
    usual_kw = daily_kwh[calendar.month] * np.array(demand.shape)[calendar.hour] / sum(demand.shape)
    noise = _random(seed, f"load {name}").standard_normal((calendar.day.max() + 1, 25))
    change = noise[calendar.day, 24] + noise[calendar.day, calendar.hour]  # the day's, and the hour's
    varied_kw = usual_kw * np.maximum(1 + change * demand.variability_pct / 100, 0.05)
    due, drawn = (np.bincount(calendar.month, power_kw) for power_kw in (usual_kw, varied_kw))
    varied_kw *= (due / np.maximum(drawn, 1e-300))[calendar.month]
    return np.asarray(varied_kw.reshape(-1, parts).mean(axis=1))


def _random(seed: int, stream: str) -> np.random.Generator:
    """A stream of its own for each quantity, so that changing one leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(stream.encode())])


def _drifting(random: np.random.Generator, count: int, memory: float) -> Floats:
    """Standard normal values, each correlated with the one before."""
    values = random.standard_normal(count)
    fresh = (1 - memory**2) ** 0.5
    for index in range(1, count):
        values[index] = memory * values[index - 1] + fresh * values[index]
    return values


def _wind_m_s(means_m_s: Floats, k: float, calendar: Calendar, random: np.random.Generator) -> Floats:
    """Each month holds its Weibull distribution, in the order of a drifting random series."""
    order = _drifting(random, HOURS, WIND_MEMORY)
    speeds_m_s = np.zeros(HOURS)
    for month, mean_m_s in enumerate(means_m_s):
        hours = np.flatnonzero(calendar.month == month)
        speeds_m_s[hours[np.argsort(order[hours])]] = Weibull.of_mean(mean_m_s, k).speeds_m_s(hours.size)
    return speeds_m_s


def _sunlight_w_m2(
    means_w_m2: Floats, above_air_w_m2: Floats, calendar: Calendar, random: np.random.Generator
) -> Floats:
    """Clouds drift from day to day and hour to hour, around a level that gives the month its mean."""
    clouds = 0.8 * _drifting(random, 366, CLOUD_MEMORY)[calendar.day] + 0.4 * _drifting(random, HOURS, 0.6)
    low, high = np.full(12, -30.0), np.full(12, 30.0)
    for _ in range(40):  # bisection, for all months at once
        level = (low + high) / 2
        sunlight_w_m2 = above_air_w_m2 * CLEAREST / (1 + np.exp(clouds - level[calendar.month]))
        dim = np.bincount(calendar.month, sunlight_w_m2) < means_w_m2 * np.bincount(calendar.month)
        low, high = np.where(dim, level, low), np.where(dim, high, level)
    return np.asarray(sunlight_w_m2)
