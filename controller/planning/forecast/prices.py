"""Prices for every step of a plan, from those that are known."""

import numpy as np

from controller.models.arrays import Floats
from controller.planning.timeseries import DAY_S, HOUR_S, QUARTER_S, UNKNOWN, TimeSeries, TimeSeriesByColumn
from controller.site import Site

_DAYS = 14
_DAY_MEMORY = 0.75
_OFFSET_MEMORY = 0.95  # per hour
_NONE = "no prices; taking import as 1 a kWh and export as unpaid"
_GAPS = "some prices are missing; using those of the same hour on recent days"


def filled(known: TimeSeries, edges_s: Floats) -> Floats | None:
    """The mean price in each step, or None if none is known at all. A missing price is never 0.

    An hour without a price takes the mean of that hour on recent days, or else of all hours. After
    the last known hour, that hour's departure from its mean is added, and fades.
    """
    start_s = edges_s[0] // HOUR_S * HOUR_S - _DAYS * DAY_S
    days = int((edges_s[-1] - start_s) // DAY_S) + 1
    hours_s = start_s + HOUR_S * np.arange(24 * days + 1)
    hourly = known.means(hours_s)
    seen = ~np.isnan(hourly)
    if not seen.any():
        return None
    last = np.flatnonzero(seen)[-1]
    weights = (seen * _DAY_MEMORY ** (np.abs(last - np.arange(len(seen))) / 24)).reshape(days, 24)
    totals = (np.where(seen, hourly, 0.0).reshape(days, 24) * weights).sum(axis=0)
    overall = totals.sum() / weights.sum()
    usual = np.tile((totals + 1e-6 * overall) / (weights.sum(axis=0) + 1e-6), days)
    usual[last:] += (hourly[last] - usual[last]) * _OFFSET_MEMORY ** np.arange(len(usual) - last)
    return TimeSeries(hours_s, usual).under(known.within(edges_s[0], edges_s[-1])).means(edges_s)


def grid_outlook(
    site: Site, time_series: TimeSeriesByColumn, edges_s: Floats
) -> tuple[Floats, Floats, list[str]]:
    """Import and export prices by step, and what had to be guessed."""
    nothing = np.zeros(len(edges_s) - 1)
    for name, grid in site.grids.items():
        known = time_series.get(f"{name}.price_per_kwh", UNKNOWN)
        price = filled(known, edges_s)
        if price is None:  # any flat price puts the site's own power first
            return nothing + 1.0, nothing, [_NONE]
        export_price = filled(time_series.get(f"{name}.export_price_per_kwh", UNKNOWN), edges_s)
        # Where prices come a day at a time, only those for the hours until the next lot are owed.
        owed_s = DAY_S - _seconds(grid.prices_published_at) if grid.prices_published_at else DAY_S
        owed = known.means(edges_s[0] + np.arange(0, max(owed_s, QUARTER_S) + 1, QUARTER_S))
        notes = [_GAPS] if np.isnan(owed).any() else []
        return price, price if export_price is None else export_price, notes
    return nothing, nothing, []


def _seconds(clock_time: str) -> float:
    return int(clock_time[:2]) * HOUR_S + int(clock_time[3:]) * 60
