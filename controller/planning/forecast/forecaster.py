"""Learns one unit's power from its own history and from weather forecasts.

A regression gives each hour's expected power. A second one, for each lead, says how much of the
present departure from it will last. The errors that this would have made on earlier days are the
measure of its uncertainty. Both start from a guess, so there is a forecast from the first hour.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.models.arrays import Floats
from controller.planning.forecast import features
from controller.planning.timeseries import HOUR_S
from controller.resource.available import Weather
from controller.site import Site

LEADS_H = 168
RECENT_H = 72
_SURGE_H, _SURGE_MARGIN = 8, 1.5
_WINDOWS_H = np.array([1, 3, 24, RECENT_H])  # over which the present departure is measured
_LEADS = np.arange(1, LEADS_H + 1)
_FITTED_LEADS = np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72, LEADS_H])
_WIDER = 1.3  # errors on the days that were fitted understate those to come
_GUESS_WEIGHT = 0.3  # the pull of a starting guess, against sums of squares in units of the scale


@dataclass(frozen=True)
class _Fit:
    weights: Floats  # of the terms
    lasting: Floats  # by window and lead
    expected: Floats  # by past hour
    shape: Floats  # by past hour: what a departure scales with
    departures: Floats  # by past hour and window


class Forecaster:
    """Fitted to hourly means that make whole days and end with the present hour. NaN is unknown."""

    def __init__(self, site: Site, name: str, times_s: Floats, power_kw: Floats, weather: Weather) -> None:
        self._site, self._name, self._variation = site, name, site.units[name].variation
        self._start_s = float(times_s[0])
        seen_kw = power_kw[~np.isnan(power_kw)]
        if name in site.loads:
            self._scale_kw = max(float(seen_kw.mean()) if seen_kw.size else site.rating_kw(name) or 0, 1e-6)
            self._range, guess = (0.0, np.inf), np.ones(24)
        else:
            self._scale_kw = site.renewables[name].rated_kw
            standby = min(float(np.quantile(seen_kw, 0.05)), 0.0) if seen_kw.size else 0.0
            self._range = (standby / self._scale_kw, 1.0)
            guess = features.first_guess_kw(site, name, times_s[:24]) / self._scale_kw
        self._past = power_kw / self._scale_kw
        usual, self._day = _usual_days(self._past, guess, self._variation.day_memory)
        self._plain = self._fit(self._terms(times_s, usual, None), trusted=0)
        self._informed = None
        if (driver := self._variation.driver) and not np.isnan(weather[driver]).all():
            trusted = 0 if name in site.loads else 1  # its usual day, or a source's guess from the weather
            self._informed = self._fit(self._terms(times_s, usual, weather), trusted)
        self.surge_kw = _SURGE_MARGIN * _worst_surge(self._past - self._plain.expected) * self._scale_kw

    def predict(self, times_s: Floats, recent_kw: Floats, weather: Weather) -> tuple[Floats, Floats]:
        """The expected kW in each coming hour, and how each earlier day's errors would turn it out.

        `times_s` and `weather` cover the `RECENT_H` hours up to the present one, and `LEADS_H` more.
        """
        hours = np.rint((times_s - self._start_s) / HOUR_S).astype(int)
        usual, recent = self._day[hours % 24], recent_kw / self._scale_kw
        origins = np.arange(hours[RECENT_H - 1] % 24, len(self._past), 24)
        targets = (origins[:, None] + _LEADS) % len(self._past)

        def forecasts(fit: _Fit, terms: Floats) -> Floats:
            """As made now, then as made at this hour of each earlier day."""
            expected = terms @ fit.weights
            shape = self._shape_of(usual, expected)
            now = _departures(recent - expected[:RECENT_H], shape[:RECENT_H])[-1]
            made_now = expected[RECENT_H:] + shape[RECENT_H:] * (now @ fit.lasting)
            made_then = fit.expected[targets] + fit.shape[targets] * (fit.departures[origins] @ fit.lasting)
            return np.vstack([made_now, made_then])

        made = forecasts(self._plain, self._terms(times_s, usual, None))
        if self._informed:
            informed = forecasts(self._informed, self._terms(times_s, usual, weather))
            made = np.where(np.isnan(informed + informed[0]), made, informed)
        made = np.clip(made, *self._range)
        outcomes = self._with_errors(made[0], made[1:], self._past[targets])
        return made[0] * self._scale_kw, outcomes * self._scale_kw

    def _with_errors(self, expected: Floats, forecast: Floats, happened: Floats) -> Floats:
        """Move earlier errors onto today's forecast: a shortfall in proportion, an excess less so."""
        low, high = self._range
        errors = happened - forecast
        errors[np.isnan(errors)] = 0.0
        ratio = (expected - low + 0.01) / (forecast - low + 0.01)
        above = np.maximum(expected - low + errors * np.where(errors < 0, ratio, np.sqrt(ratio)), 0.0)
        above **= 1.0 if self._variation.follows_sun else _WIDER  # no day is brighter than a clear one
        above *= (expected - low) / np.maximum(above.mean(axis=0), 1e-9)
        return np.asarray(np.minimum(above + low, high))

    def _shape_of(self, usual: Floats, expected: Floats) -> Floats:
        """What a departure scales with: cloud takes a share of the sun, and ice a share of the wind."""
        if self._variation.follows_wind:
            return np.asarray(4 * np.maximum(expected, 0.0) + 0.2)
        if not self._variation.follows_sun:
            return np.ones(len(usual))
        return np.maximum(usual, 0.0) / max(float(self._day.max()), 0.01)

    def _terms(self, times_s: Floats, usual: Floats, weather: Weather | None) -> Floats:
        told = [] if weather is None else features.weather_terms(self._site, self._name, times_s, weather)
        return np.array([usual, *told, *features.calendar_terms(self._site, self._name, times_s)]).T

    def _fit(self, terms: Floats, trusted: int) -> _Fit:
        """`trusted` is the term that is taken as the forecast until the history says otherwise."""
        count = len(self._past)
        recency = 0.5 ** (np.arange(count)[::-1] / self._variation.half_life_h)
        weights = _ridge(terms, self._past, recency, np.eye(terms.shape[1])[trusted], _GUESS_WEIGHT)
        expected = terms @ weights
        residual = self._past - expected
        shape = self._shape_of(terms[:, 0], expected)
        departures = _departures(residual, shape)
        lasting = []
        for lead in _FITTED_LEADS:
            guess = np.array([0.8**lead, 0.0, 0.3 * (1 - 0.8**lead) * 0.98**lead, 0.0])
            carried = departures[:-lead] * shape[lead:, None]
            lasting.append(_ridge(carried, residual[lead:], recency[lead:], guess, _GUESS_WEIGHT))
        by_lead = np.array([np.interp(_LEADS, _FITTED_LEADS, window) for window in np.array(lasting).T])
        return _Fit(weights, by_lead, expected, shape, departures)


def _usual_days(past: Floats, guess: Floats, memory: float) -> tuple[Floats, Floats]:
    """The running mean of each hour of the day: as it stood before each past day, and as it is now."""
    days = past.reshape(-1, 24)
    before, usual, weight = np.empty_like(days), guess, np.full(24, 0.5)
    for index, day in enumerate(days):
        before[index] = usual
        known = ~np.isnan(day)
        weight = np.where(known, weight * memory + 1, weight)
        usual = np.where(known, usual + (day - usual) / weight, usual)
    return before.ravel(), usual


def _worst_surge(residual: Floats) -> Floats:
    """An excess, by lead, that is as large over its first hours as any has been over as many hours."""
    totals = np.concatenate([[0.0], np.cumsum(np.nan_to_num(residual))])
    worst = [(totals[hours:] - totals[:-hours]).max() for hours in range(1, _SURGE_H + 1)]
    return np.pad(np.diff(np.maximum.accumulate([0.0, *worst])), (0, LEADS_H - _SURGE_H))


def _departures(residual: Floats, shape: Floats) -> Floats:
    """For each hour, the residual per unit of shape over each of the windows that end with it."""
    known = ~np.isnan(residual)
    sums = np.zeros((2, RECENT_H + len(residual)))
    np.cumsum([np.where(known, residual, 0.0), shape * known], axis=1, out=sums[:, RECENT_H:])
    earlier = sliding_window_view(sums, RECENT_H + 1, axis=1)[:, :, RECENT_H - _WINDOWS_H]
    total, size = sums[:, RECENT_H:, None] - earlier
    return np.asarray(total / (size + 0.1))


def _ridge(terms: Floats, target: Floats, weight: Floats, guess: Floats, pull: float) -> Floats:
    """Weighted least squares over the known rows, drawn towards a guess."""
    known = ~np.isnan(target + terms.sum(axis=1))
    terms, target = terms[known], target[known]
    weighted = terms.T * weight[known]
    normal = weighted @ terms + pull * np.eye(len(guess))
    return np.asarray(guess + np.linalg.solve(normal, weighted @ (target - terms @ guess)), dtype=float)
