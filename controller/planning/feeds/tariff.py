"""Prices from the site file's time-of-use table."""

from datetime import datetime
from typing import get_args

import numpy as np

from controller.planning.timeseries import DAY_S, HOUR_S, TimeSeries, TimeSeriesByColumn
from controller.site import Site
from controller.site.planning import Rate, Weekday

_DAYS = 9


def tariff_time_series(site: Site, now_s: float) -> TimeSeriesByColumn:
    """From the present hour to beyond the end of any plan."""
    rates = site.planning.tariff
    if not (rates and site.grids):
        return {}
    # Every zone is a whole number of quarters of an hour from UTC.
    minutes = [int(clock_time[3:]) for rate in rates for clock_time in rate.hours or ()]
    step_s = 60.0 * int(np.gcd.reduce([15, *minutes]))
    edges_s = now_s // HOUR_S * HOUR_S + np.arange(0, _DAYS * DAY_S + 1, step_s)
    moments = (datetime.fromtimestamp(time_s, site.site.zone) for time_s in edges_s[:-1].tolist())
    held = [next(rate for rate in reversed(rates) if _holds(rate, moment)) for moment in moments]
    paid = [r.price_per_kwh if r.export_price_per_kwh is None else r.export_price_per_kwh for r in held]
    name = next(iter(site.grids))
    return {
        f"{name}.price_per_kwh": TimeSeries(
            edges_s, np.array([rate.price_per_kwh for rate in held], dtype=float)
        ),
        f"{name}.export_price_per_kwh": TimeSeries(edges_s, np.array(paid, dtype=float)),
    }


def _holds(rate: Rate, moment: datetime) -> bool:
    if rate.months and moment.month not in rate.months:
        return False
    if rate.days and get_args(Weekday)[moment.weekday()] not in rate.days:
        return False
    if rate.hours is None:
        return True
    (start, end), now = rate.hours, f"{moment.hour:02}:{moment.minute:02}"
    return start <= now < end if start < end else not end <= now < start
