"""Planning inside a backtest: the planner is shown only what it could have known at the time."""

from datetime import datetime, timedelta

import numpy as np

from controller.dispatch import Decision, Memory, Plan, Snapshot
from controller.planning.forecast.scenarios import Scenarios
from controller.planning.optimise.optimiser import optimise
from controller.planning.optimise.programme import Solver
from controller.planning.planner import is_outdated, read_state
from controller.planning.problem import NoPlan, State
from controller.planning.timeseries import (
    COARSE_H,
    DAY_S,
    HISTORY_DAYS,
    HOUR_S,
    QUARTER_S,
    TimeSeries,
    plan_edges_s,
)
from controller.site import Site
from controller.units.battery import NEAR_PCT
from simulators.series import Series

_FORECAST_S = 48 * HOUR_S


class Foresight:
    """Plans every hour, and sooner when a battery strays from the plan."""

    def __init__(self, site: Site, series: Series) -> None:
        self._site, self._series = site, series
        self._edges_s = np.append(series.times_s, series.times_s[-1] + series.step_s)
        self._scenarios, self._solver = Scenarios(site), Solver()
        self._last: tuple[Plan, State] | None = None
        self._full_s: dict[str, float] = {}
        self._month, self._hour, self._hour_kwh, self._peak_kw = 0, 0.0, 0.0, 0.0

    def plan(self, row: int, snapshot: Snapshot, memory: Memory) -> Plan | None:
        site, now_s, step_s = self._site, float(self._edges_s[row]), self._series.step_s
        today = datetime.fromtimestamp(now_s, site.site.zone)
        if today.month != self._month:
            self._month, self._peak_kw = today.month, 0.0
        for name, battery in site.batteries.items():
            full = (snapshot.value(name, "soc_pct") or 0.0) >= battery.max_soc_pct - NEAR_PCT
            if full or name not in self._full_s:
                self._full_s[name] = now_s
        last_full_s = min(self._full_s.values(), default=None)
        state = read_state(site, snapshot, memory, peak_kw=self._peak_kw, last_full_s=last_full_s)
        if self._last is None or is_outdated(site, *self._last, state, HOUR_S):
            edges_s = plan_edges_s(now_s, now_s + step_s, max(step_s, QUARTER_S), COARSE_H)
            outlook = self._scenarios.outlook(self._visible(row, today), edges_s)
            try:
                self._last = optimise(site, state, outlook, self._solver, HOUR_S), state
            except NoPlan:
                self._last = None
        return self._last and self._last[0]

    def note(self, time_s: float, decision: Decision) -> None:
        """Meter the step's import towards the month's peak."""
        for name in self._site.grids:
            if time_s // HOUR_S != self._hour:
                self._hour, self._hour_kwh = time_s // HOUR_S, 0.0
            self._hour_kwh += max(decision.commands[name].power_kw, 0) * min(self._series.step_s / HOUR_S, 1)
            self._peak_kw = max(self._peak_kw, self._hour_kwh)

    def _visible(self, row: int, today: datetime) -> dict[str, TimeSeries]:
        times_s, now_s = self._series.times_s, self._edges_s[row]
        first = int(times_s.searchsorted(now_s - HISTORY_DAYS * DAY_S))
        time_series = {}
        for name, column in self._series.columns.items():
            until_s = now_s
            if name.startswith("forecast."):
                until_s = now_s + _FORECAST_S
            elif name.endswith("price_per_kwh"):
                until_s = self._published_until_s(today)
            end = max(int(times_s.searchsorted(until_s)), row + 1)
            time_series[name] = TimeSeries(self._edges_s[first : end + 1], column[first:end])
        return time_series

    def _published_until_s(self, now: datetime) -> float:
        for grid in self._site.grids.values():
            if grid.prices_published_at is not None:
                days = 2 if f"{now:%H:%M}" >= grid.prices_published_at else 1
                return (now.replace(hour=0, minute=0, second=0) + timedelta(days=days)).timestamp()
        return now.timestamp()
