"""A quantity in time, and the steps of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

import numpy as np

from controller.models.arrays import Floats
from controller.site import Site

QUARTER_S = 900.0
HOUR_S = 3600.0
DAY_S = 86_400.0
HISTORY_DAYS = 120
PLAN_S = 2 * DAY_S  # what is published; the days after it only show what stores are worth

# Where steps end, in hours after the first whole hour.
_BEYOND_H = (60, 72, 84, 96, 120, 144, 168)
HOURLY_H = (*range(1, 49), *_BEYOND_H)
COARSE_H = (*range(1, 9), *range(10, 25, 2), *range(28, 49, 4), *_BEYOND_H)


@dataclass(frozen=True, slots=True)
class TimeSeries:
    """Each value holds from its edge to the next. NaN is unknown, as is all time outside the edges."""

    edges_s: Floats
    values: Floats

    @classmethod
    def regular(cls, start_s: float, step_s: float, values: Floats) -> "TimeSeries":
        return cls(start_s + step_s * np.arange(len(values) + 1), values)

    def within(self, start_s: float, end_s: float) -> "TimeSeries":
        """The values that overlap this span."""
        first = max(int(self.edges_s.searchsorted(start_s, "right")) - 1, 0)
        last = max(int(self.edges_s.searchsorted(end_s)), first)
        return TimeSeries(self.edges_s[first : last + 1], self.values[first:last])

    def at(self, times_s: Floats) -> Floats:
        padded = np.concatenate([[np.nan], self.values, [np.nan]])
        return padded[self.edges_s.searchsorted(times_s, "right")]

    def means(self, edges_s: Floats) -> Floats:
        """The mean of what is known between each edge and the next; NaN where nothing is."""
        series = self.within(edges_s[0], edges_s[-1])
        known = ~np.isnan(series.values)
        spans_s = np.diff(series.edges_s) * known
        sums = np.zeros((2, len(series.edges_s)))
        np.cumsum([spans_s, np.where(known, series.values, 0.0) * spans_s], axis=1, out=sums[:, 1:])
        covered_s, totals = (np.diff(np.interp(edges_s, series.edges_s, row)) for row in sums)
        return np.asarray(totals / np.where(covered_s > 1e-3, covered_s, np.nan))

    def under(self, newer: "TimeSeries") -> "TimeSeries":
        """This series, with `newer` laid over it wherever that is known."""
        if not (len(self.values) and len(newer.values)):
            return self if len(self.values) else newer
        edges_s = np.union1d(self.edges_s, newer.edges_s)
        over = newer.at(edges_s[:-1])
        return TimeSeries(edges_s, np.where(np.isnan(over), self.at(edges_s[:-1]), over))


TimeSeriesByColumn = Mapping[str, TimeSeries]  # named as a series' columns are

UNKNOWN = TimeSeries(np.zeros(1), np.empty(0))


def column_of(site: Site, name: str) -> str:
    return f"{name}.demand_kw" if name in site.loads else f"{name}.available_kw"


def plan_edges_s(now_s: float, first_end_s: float, step_s: float, ends_h: tuple[int, ...]) -> Floats:
    """Steps of `step_s` up to the next whole hour, then ever longer ones."""
    if step_s >= HOUR_S:
        counts = sorted({2, *(ceil(hours * HOUR_S / step_s) for hours in ends_h)})
        return np.array([now_s + step_s * count for count in (0, *counts)])
    hour_s = ceil(first_end_s / HOUR_S) * HOUR_S
    near_s = np.arange(first_end_s, hour_s - 1, step_s)
    return np.array([now_s, *near_s, *(hour_s + HOUR_S * hours for hours in (0, *ends_h))])


def averaging(from_edges_s: Floats, to_edges_s: Floats) -> Floats:
    """The matrix that turns values on one set of steps into means on another."""
    starts_s = np.maximum.outer(from_edges_s[:-1], to_edges_s[:-1])
    overlap_s = np.maximum(np.minimum.outer(from_edges_s[1:], to_edges_s[1:]) - starts_s, 0.0)
    overlap_s[-1] += 1e-9  # past the end, the last value holds
    return np.asarray(overlap_s / overlap_s.sum(axis=0))
