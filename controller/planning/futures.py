"""Turns what is known into a few weighted futures for the optimiser."""

from datetime import datetime
from math import ceil

import numpy as np

from controller.models.arrays import Floats
from controller.planning import prices
from controller.planning.features import DRIVERS, WEATHER_RANGES
from controller.planning.forecast import LEADS_H, RECENT_H, Forecaster
from controller.planning.problem import Outlook
from controller.planning.track import (
    DAY_S,
    HISTORY_DAYS,
    HOUR_S,
    UNKNOWN,
    Track,
    Tracks,
    averaging,
    column_of,
)
from controller.site import Site
from controller.site.units import FuelCell

# Earlier days' errors are ranked from the most to the least net demand, and one stands for each
# band. The bands are narrow at the bad end, where peaks are set and islands go dark.
_BANDS = np.array([0.0, 0.03, 0.08, 0.16, 0.27, 0.4, 0.55, 0.7, 0.85, 1.0])
_RANKING_H = 48.0
_EXPECTED_CHANCE = 0.05
# One more future is worse than the history may yet have shown: sources fail, and demand rises.
_STRESS_CHANCE, _STRESS_SUPPLY, _STRESS_DEMAND, _STRESS_ONSET_H = 0.02, 0.15, 1.25, 12.0
_PEAK_WINDOWS_H = (1, 2, 4, 8, 16, 24, 48, 72, 120, 168)
_H2_SHARE = 0.5
_SHOCK_CHANCE, _SHOCK_SIZE, _SHOCK_H = 0.03, 1.3, 12
_LATER = 1.0


class Futures:
    """Keeps the fitted forecasters, and fits them afresh as the history grows."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._signs = dict.fromkeys(site.loads, 1.0) | dict.fromkeys(site.renewables, -1.0)
        self._forecasters: dict[str, Forecaster] = {}
        self._fitted_s = self._refit_s = 0.0
        self._daily_peaks_kw = np.zeros(1)

    def outlook(self, tracks: Tracks, edges_s: Floats) -> Outlook:
        """`tracks` hold the past, the present up to the second edge, and forecasts and prices beyond."""
        site, hour_s = self._site, (ceil(edges_s[1] / HOUR_S) - 1) * HOUR_S
        if not self._fitted_s <= hour_s < self._refit_s:
            self._fit(tracks, hour_s)
        hours_s = hour_s + HOUR_S * np.arange(1 - RECENT_H, LEADS_H + 2)
        weather = _weather(tracks, hours_s)
        expected_kw, outcomes_kw = {}, {}
        for name, forecaster in self._forecasters.items():
            recent_kw = self._track(tracks, name).means(hours_s[: RECENT_H + 1])
            expected_kw[name], outcomes_kw[name] = forecaster.predict(hours_s[:-1], recent_kw, weather)

        shared = max(int(edges_s.searchsorted(hour_s + HOUR_S + 1)) - 1, 1)
        to_steps = averaging(hours_s[RECENT_H:], edges_s[shared:])
        days = self._telling_days(outcomes_kw)
        power_kw = {}
        for name, mean_kw in expected_kw.items():
            later_kw = (
                np.vstack([mean_kw, *self._stressed(name, mean_kw), outcomes_kw[name][days]]) @ to_steps
            )
            first_kw = _bridged(self._track(tracks, name), edges_s[: shared + 1], mean_kw[0])
            power_kw[name] = np.hstack([np.tile(first_kw, (len(later_kw), 1)), later_kw])

        usual = np.diff(_BANDS) * (1 - _EXPECTED_CHANCE - _STRESS_CHANCE - _SHOCK_CHANCE)
        chances = np.array([_EXPECTED_CHANCE, _STRESS_CHANCE, _SHOCK_CHANCE, *usual])
        price, export_price, unpriced = _prices(site, tracks, edges_s)
        degraded = (*unpriced, *self._unforeseen(tracks, weather))
        later_kw = self._later_peaks_kw(edges_s, len(chances))
        return Outlook(edges_s, power_kw, price, export_price, chances, shared, later_kw, degraded)

    def _track(self, tracks: Tracks, name: str) -> Track:
        return tracks.get(column_of(self._site, name), UNKNOWN)

    def _fit(self, tracks: Tracks, hour_s: float) -> None:
        known = [track for name in self._signs if len((track := self._track(tracks, name)).values)]
        age_s = hour_s + HOUR_S - min((track.edges_s[0] for track in known), default=hour_s)
        days = min(max(ceil(age_s / DAY_S), 1), HISTORY_DAYS)
        hours_s = hour_s + HOUR_S * np.arange(1 - 24 * days, 2)
        weather, net_kw = _weather(tracks, hours_s), np.zeros(24 * days)
        for name, sign in self._signs.items():
            power_kw = self._track(tracks, name).means(hours_s)
            self._forecasters[name] = Forecaster(self._site, name, hours_s[:-1], power_kw, weather)
            net_kw += sign * np.nan_to_num(power_kw)
        self._daily_peaks_kw = _least_peaks_kw(self._site, net_kw)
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
        onset = 1 - np.exp(-np.arange(1, LEADS_H + 1) / _STRESS_ONSET_H)
        factor = _STRESS_DEMAND if name in self._site.loads else _STRESS_SUPPLY
        if name in self._site.loads:
            shocked_kw = expected_kw + _SHOCK_SIZE * self._forecasters[name].surge_kw
        else:
            shocked_kw = expected_kw * np.where(np.arange(LEADS_H) < _SHOCK_H, _STRESS_SUPPLY, 1.0)
        return [expected_kw * (1 + (factor - 1) * onset), shocked_kw]

    def _later_peaks_kw(self, edges_s: Floats, futures: int) -> Floats:
        """A peak that the rest of the month would need anyway costs nothing more now."""
        zone, needs_kw = self._site.site.zone, self._daily_peaks_kw
        first, last = (datetime.fromtimestamp(edge_s, zone) for edge_s in edges_s[[0, -1]])
        end = datetime(last.year + last.month // 12, last.month % 12 + 1, 1, tzinfo=zone)
        left = min((end - last).days, len(needs_kw))
        peaks_kw = np.zeros((1 + (first.month != last.month), futures))
        if left:
            stretches_kw = np.lib.stride_tricks.sliding_window_view(needs_kw[-_PEAK_DAYS:], left).max(axis=1)
            ranks = np.arange(futures) * 0.618 % 1  # spread evenly, and apart from the futures' own order
            peaks_kw[-1] = np.sort(stretches_kw)[(ranks * len(stretches_kw)).astype(int)]
        return peaks_kw * _LATER

    def _unforeseen(self, tracks: Tracks, weather: dict[str, Floats]) -> list[str]:
        """A site that has never had a weather forecast is not degraded for lack of one."""
        points = {DRIVERS.get(unit.kind) for unit in self._site.renewables.values()}
        return [
            f"no forecast of {point} for the next day; using the site's history alone"
            for point in WEATHER_RANGES
            if point in points
            and f"forecast.{point}" in tracks
            and np.isnan(weather[point][RECENT_H : RECENT_H + 24]).any()
        ]


_PEAK_DAYS = 60


def _weather(tracks: Tracks, hours_s: Floats) -> dict[str, Floats]:
    weather = {}
    for point, (low, high) in WEATHER_RANGES.items():
        track = tracks.get(f"forecast.{point}", UNKNOWN).within(hours_s[0], hours_s[-1])
        possible = (low <= track.values) & (track.values <= high)
        weather[point] = Track(track.edges_s, np.where(possible, track.values, np.nan)).means(hours_s)
    return weather


def _bridged(track: Track, edges_s: Floats, next_hour_kw: float) -> Floats:
    """The shared steps: from the present power in a straight line towards the next hour's."""
    now_kw = track.means(edges_s[:2])[0]
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    ends_kw = [next_hour_kw if np.isnan(now_kw) else now_kw, next_hour_kw]
    return np.asarray(np.interp(middles_s, [middles_s[0], edges_s[-1] + HOUR_S / 2], ends_kw))


def _prices(site: Site, tracks: Tracks, edges_s: Floats) -> tuple[Floats, Floats, list[str]]:
    nothing = np.zeros(len(edges_s) - 1)
    for name, grid in site.grids.items():
        known = tracks.get(f"{name}.price_per_kwh", UNKNOWN)
        price = prices.filled(known, edges_s)
        if price is None:  # any flat price puts the site's own power first
            return nothing + 1.0, nothing, ["no prices; taking import as 1 a kWh and export as unpaid"]
        export_price = prices.filled(tracks.get(f"{name}.export_price_per_kwh", UNKNOWN), edges_s)
        # Where prices come a day at a time, only those for the hours until the next lot are owed.
        owed_s = DAY_S - _seconds(grid.prices_published_at) if grid.prices_published_at else DAY_S
        gaps = np.isnan(known.means(edges_s[0] + np.arange(0, max(owed_s, 900) + 1, 900))).any()
        notes = ["some prices are missing; using those of the same hour on recent days"] * bool(gaps)
        return price, price if export_price is None else export_price, notes
    return nothing, nothing, []


def _seconds(clock_time: str) -> float:
    return int(clock_time[:2]) * HOUR_S + int(clock_time[3:]) * 60


def _least_peaks_kw(site: Site, net_kw: Floats) -> Floats:
    """For each past day, the least import that would have carried the site with its stores filled."""
    stored_kwh = sum(
        unit.capacity_kwh * (unit.max_soc_pct - unit.min_soc_pct) / 100 * unit.discharge_efficiency
        for unit in site.batteries.values()
    )
    own_kw = sum(unit.discharge_kw for unit in site.batteries.values())
    for name, cell in site.of(FuelCell).items():
        tank = site.tanks[cell.tank]
        stored_kwh += _H2_SHARE * site.tank_shares[name] * (tank.capacity_kg - tank.min_kg) / cell.kg_per_kwh
        own_kw += cell.rated_kw
    totals_kwh = np.concatenate([[0.0], np.cumsum(net_kw)])
    need_kw = np.maximum(net_kw - own_kw, 0.0)
    for hours in _PEAK_WINDOWS_H:
        over_kw = (totals_kwh[hours:] - totals_kwh[:-hours] - stored_kwh) / hours
        need_kw[hours - 1 :] = np.maximum(need_kw[hours - 1 :], over_kw)
    gensets_kw = sum(unit.rated_kw for unit in site.machines.values() if unit.kind == "genset")
    return np.asarray(np.maximum(need_kw.reshape(-1, 24).max(axis=1) - gensets_kw, 0.0))
