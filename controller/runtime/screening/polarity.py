"""Catches a grid meter that is wired the wrong way round, before regulation runs away on it.

With a sound meter, import falls when the batteries give more. If instead the two rise together,
the meter is set aside. That sends the batteries to their fallback, and how the meter answers this
known move settles the matter. The sign is never flipped silently.
"""

from collections import deque
from collections.abc import Mapping
from math import ceil
from typing import NamedTuple

from controller.dispatch import Alert
from controller.runtime.screening.balance import Balance
from controller.runtime.screening.gaps import Gaps
from controller.runtime.screening.plausibility import Readings
from controller.site import Site
from drivers.reading import Quality, Reading

_STEP, _LEAP = 0.02, 0.4  # of the batteries' rating
_LIKENESS = 0.25
_LONGEST_CYCLE_S = 10.0  # over a longer one, the load moves as much as the batteries
_ACQUITTED_S = 600.0


class _Flows(NamedTuple):
    import_kw: float
    others_kw: float
    batteries_kw: float
    asked_kw: float  # of the batteries
    meters: frozenset[str]  # that were read

    @property
    def balance_kw(self) -> float:
        return self.import_kw + self.others_kw


class PolarityWatch:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._rated_kw = sum(site.rating_kw(name) or 0.0 for name in site.batteries)
        can_tell = self._rated_kw and site.control.interval_s <= _LONGEST_CYCLE_S
        self._grid = next(iter(site.grids), None) if can_tell else None
        self._seen: deque[_Flows] = deque(maxlen=2)  # at each move in the wrong way
        lag_cycles = ceil(site.control.meter_lag_s / site.control.interval_s)
        self._balances_kw: deque[float] = deque(maxlen=lag_cycles + 1)
        self._gaps = Gaps(site.control.interval_s)
        self._suspect: _Flows | None = None
        self._verdict_at_s = self._watch_from_s = 0.0
        self._reversed = False

    def apply(
        self, readings: Readings, balance: Balance, asked_kw: Mapping[str, float], clock_s: float
    ) -> list[Alert]:
        """Change `readings` in place, and give what an operator should know."""
        grid = self._grid
        if grid is None or (reading := readings[grid].get("power_kw")) is None:
            return []
        self._gaps.note(readings, clock_s)
        if reading.value is not None and not self._reversed:
            powers_kw, rest_kw = balance.powers_kw, balance.kw - reading.value
            batteries_kw = sum(powers_kw.get(name, 0.0) for name in self._site.batteries)
            told_kw = sum(asked_kw.get(name, 0.0) for name in self._site.batteries)
            now = _Flows(reading.value, rest_kw, batteries_kw, told_kw, frozenset(powers_kw))
            self._judge(now, clock_s)
            self._balances_kw.append(now.balance_kw)
        if not (self._reversed or self._suspect):
            return []
        readings[grid]["power_kw"] = Reading(None, reading.age_s, Quality.REJECTED)
        message = 'its meter answers the wrong way; check it, or give its link invert = ["power_kw"]'
        return [Alert(grid, "reversed_meter", message)]

    def _judge(self, now: _Flows, clock_s: float) -> None:
        if self._suspect:
            if clock_s >= self._verdict_at_s and clock_s > self._gaps.last_s:
                self._reversed = self._wrong_way(self._suspect, now, _STEP)
                self._suspect, self._watch_from_s = None, clock_s + _ACQUITTED_S
            return
        seen = self._seen
        if clock_s - self._gaps.last_s <= self._site.control.meter_lag_s:
            seen.clear()  # after a gap, moves that came one after another show together
        elif seen and self._wrong_way(seen[-1], now, _STEP) and not self._is_late(seen[-1], now):
            if clock_s >= self._watch_from_s and (len(seen) == 2 or self._wrong_way(seen[-1], now, _LEAP)):
                control = self._site.control
                self._suspect = now
                self._verdict_at_s = clock_s + control.meter_lag_s + 4 * control.interval_s
            seen.append(now)
        elif not seen or _largest_move_kw(seen[-1], now) > _STEP * self._rated_kw:
            seen.clear()
            seen.append(now)

    def _is_late(self, before: _Flows, now: _Flows) -> bool:
        """Whether one late meter explains the move, so that the grid's may be sound."""
        moved_kw = now.import_kw - before.import_kw
        if moved_kw * (now.asked_kw - before.asked_kw) < 0:  # it answers our command, and a battery's trails
            return True
        # Or it shows only now what the others showed before, and the batteries have answered.
        owed_kw = (balance_kw - before.balance_kw for balance_kw in self._balances_kw)
        return any(abs(kw - moved_kw) < 2 * _LIKENESS * abs(moved_kw) for kw in owed_kw)

    def _wrong_way(self, before: _Flows, now: _Flows, least: float) -> bool:
        """Whether the batteries alone moved, and the meter moved with them."""
        moved_kw = now.batteries_kw - before.batteries_kw
        alike_kw = (now.import_kw - before.import_kw, now.others_kw - before.others_kw)
        alike = all(abs(kw - moved_kw) < _LIKENESS * abs(moved_kw) for kw in alike_kw)
        return alike and abs(moved_kw) > least * self._rated_kw and before.meters == now.meters


def _largest_move_kw(before: _Flows, now: _Flows) -> float:
    return max(
        abs(now.import_kw - before.import_kw),
        abs(now.others_kw - before.others_kw),
        abs(now.batteries_kw - before.batteries_kw),
    )
