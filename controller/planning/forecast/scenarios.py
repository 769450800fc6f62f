"""Turns what is known into a few weighted scenarios for the optimiser."""

from math import ceil

import numpy as np

from controller.models.arrays import Floats
from controller.planning.forecast.forecaster import LEADS_H, RECENT_H, Forecaster
from controller.planning.forecast.peaks import later_peaks_kw, least_peaks_kw
from controller.planning.forecast.prices import grid_outlook
from controller.planning.problem import SURGE_H, Outlook
from controller.planning.timeseries import (
    DAY_S,
    HISTORY_DAYS,
    HOUR_S,
    UNKNOWN,
    TimeSeries,
    TimeSeriesByColumn,
    averaging,
    column_of,
)
from controller.resource.available import WEATHER_RANGES
from controller.site import Site

# Earlier days' errors are ranked from the most to the least net demand, and one stands for each
# band. The bands are narrow at the bad end, where peaks are set and islands go dark.
_BANDS = np.array([0.0, 0.03, 0.08, 0.16, 0.27, 0.4, 0.55, 0.7, 0.85, 1.0])
_RANKING_H = 24.0  # the weight of an error in that ranking fades over this long
_EXPECTED_CHANCE = 0.05
# Two more scenarios are worse than the history may yet have shown. In a drought, sources fail for
# weeks while demand is high. In a shock, they fail at once as demand surges.
_DROUGHT_CHANCE, _DROUGHT_ONSET_H, _DROUGHT_LONGER_H = 0.04, 20.0, 21 * 24.0
_SHOCK_CHANCE, _SHOCK_H, _SHOCK_SUPPLY = 0.03, 12, 0.15
_BAND_CHANCES = np.diff(_BANDS) * (1 - _EXPECTED_CHANCE - _DROUGHT_CHANCE - _SHOCK_CHANCE)
_CHANCES = np.array([_EXPECTED_CHANCE, _DROUGHT_CHANCE, _SHOCK_CHANCE, *_BAND_CHANCES])
_LONGER_H = np.array([0.0, _DROUGHT_LONGER_H, 0.0, *np.zeros_like(_BAND_CHANCES)])


class Scenarios:
    """Keeps the fitted forecasters, and fits them afresh as the history grows."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._signs = dict.fromkeys(site.loads, 1.0) | dict.fromkeys(site.renewables, -1.0)
        self._forecasters: dict[str, Forecaster] = {}
        self._fitted_s = self._refit_s = 0.0
        self._daily_peaks_kw = np.zeros(1)

    def outlook(self, time_series: TimeSeriesByColumn, edges_s: Floats) -> Outlook:
        """`time_series` hold the past, the present up to the second edge, and forecasts and prices beyond."""
        site, hour_s = self._site, (ceil(edges_s[1] / HOUR_S) - 1) * HOUR_S
        if not self._fitted_s <= hour_s < self._refit_s:
            self._fit(time_series, hour_s)
        hours_s = hour_s + HOUR_S * np.arange(1 - RECENT_H, LEADS_H + 2)
        weather = _weather(time_series, hours_s)
        expected_kw, outcomes_kw = {}, {}
        for name, forecaster in self._forecasters.items():
            recent_kw = self._series(time_series, name).means(hours_s[: RECENT_H + 1])
            expected_kw[name], outcomes_kw[name] = forecaster.predict(hours_s[:-1], recent_kw, weather)

        shared = max(int(edges_s.searchsorted(hour_s + HOUR_S + 1)) - 1, 1)
        to_steps = averaging(hours_s[RECENT_H:], edges_s[shared:])
        days = self._telling_days(outcomes_kw)
        power_kw = {}
        for name, mean_kw in expected_kw.items():
            hourly_kw = np.vstack([mean_kw, *self._stressed(name, mean_kw), outcomes_kw[name][days]])
            later_kw = hourly_kw @ to_steps
            first_kw = _bridged(self._series(time_series, name), edges_s[: shared + 1], mean_kw[0])
            if name in site.renewables:
                first_kw = np.minimum(first_kw, site.renewables[name].rated_kw)
            power_kw[name] = np.hstack([np.tile(first_kw, (len(later_kw), 1)), later_kw])

        price, export_price, unpriced = grid_outlook(site, time_series, edges_s)
        return Outlook(
            edges_s,
            power_kw,
            price,
            export_price,
            chances=_CHANCES,
            shared=shared,
            later_peaks_kw=later_peaks_kw(site, self._daily_peaks_kw, edges_s, len(_CHANCES)),
            degraded=(*unpriced, *self._unforeseen(time_series, weather)),
            surge_kwh=sum(self._forecasters[name].surge_kw[:SURGE_H].sum() for name in site.loads),
            longer_h=_LONGER_H,
        )

    def _series(self, time_series: TimeSeriesByColumn, name: str) -> TimeSeries:
        return time_series.get(column_of(self._site, name), UNKNOWN)

    def _fit(self, time_series: TimeSeriesByColumn, hour_s: float) -> None:
        known = [series for name in self._signs if len((series := self._series(time_series, name)).values)]
        age_s = hour_s + HOUR_S - min((series.edges_s[0] for series in known), default=hour_s)
        days = min(max(ceil(age_s / DAY_S), 1), HISTORY_DAYS)
        hours_s = hour_s + HOUR_S * np.arange(1 - 24 * days, 2)
        weather, net_kw = _weather(time_series, hours_s), np.zeros(24 * days)
        for name, sign in self._signs.items():
            power_kw = self._series(time_series, name).means(hours_s)
            self._forecasters[name] = Forecaster(self._site, name, hours_s[:-1], power_kw, weather)
            net_kw += sign * np.nan_to_num(power_kw)
        self._daily_peaks_kw = least_peaks_kw(self._site, net_kw)
        self._fitted_s, self._refit_s = hour_s, hour_s + min(age_s / 8, DAY_S)

    def _telling_days(self, outcomes_kw: dict[str, Floats]) -> list[int]:
        """For each band, the day whose running total of net demand is nearest to the band's mean."""
        if not outcomes_kw:
            return []
        net_kw = np.sum([sign * outcomes_kw[name] for name, sign in self._signs.items()], axis=0)
        totals_kwh = np.cumsum(net_kw * np.exp(-np.arange(LEADS_H) / _RANKING_H), axis=1)[:, 5::6]
        ranked = np.argsort(-totals_kwh[:, -1], kind="stable")
        days = []
        for low, high in zip(_BANDS[:-1] * len(ranked), _BANDS[1:] * len(ranked), strict=True):
            band = ranked[int(low) : max(int(high), int(low) + 1)]
            apart = ((totals_kwh[band] - totals_kwh[band].mean(axis=0)) ** 2).sum(axis=1)
            days.append(int(band[apart.argmin()]))
        return days

    def _stressed(self, name: str, expected_kw: Floats) -> list[Floats]:
        """The drought, and the shock."""
        onset = 1 - np.exp(-np.arange(1, LEADS_H + 1) / _DROUGHT_ONSET_H)
        factor = self._site.units[name].variation.drought_share
        if name in self._site.loads:
            shocked_kw = expected_kw + self._forecasters[name].surge_kw
        else:
            shocked_kw = expected_kw * np.where(np.arange(LEADS_H) < _SHOCK_H, _SHOCK_SUPPLY, 1.0)
        return [expected_kw * (1 + (factor - 1) * onset), shocked_kw]

    def _unforeseen(self, time_series: TimeSeriesByColumn, weather: dict[str, Floats]) -> list[str]:
        """A site that has never had a weather forecast is not degraded for lack of one."""
        points = {unit.variation.driver for unit in self._site.renewables.values()}
        return [
            f"no forecast of {point} for the next day; using the site's history alone"
            for point in WEATHER_RANGES
            if point in points
            and f"forecast.{point}" in time_series
            and np.isnan(weather[point][RECENT_H : RECENT_H + 24]).any()
        ]


def _weather(time_series: TimeSeriesByColumn, hours_s: Floats) -> dict[str, Floats]:
    weather = {}
    for point, (low, high) in WEATHER_RANGES.items():
        series = time_series.get(f"forecast.{point}", UNKNOWN).within(hours_s[0], hours_s[-1])
        possible = (low <= series.values) & (series.values <= high)
        weather[point] = TimeSeries(series.edges_s, np.where(possible, series.values, np.nan)).means(hours_s)
    return weather


def _bridged(series: TimeSeries, edges_s: Floats, next_hour_kw: float) -> Floats:
    """The shared steps: from the present power in a straight line towards the next hour's."""
    now_kw = series.means(edges_s[:2])[0]
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    ends_kw = [next_hour_kw if np.isnan(now_kw) else now_kw, next_hour_kw]
    return np.asarray(np.interp(middles_s, [middles_s[0], edges_s[-1] + HOUR_S / 2], ends_kw))
