"""Catches a frozen meter on the unit that forms the grid, which regulation would chase without end.

A constant reading is no fault. But the former takes up the balance, so when every other meter's sum
has moved and stays moved, and its own has not changed by a digit, it cannot be true.
"""

from controller.dispatch import Alert
from controller.runtime.polarity import known_powers_kw, others_kw
from controller.runtime.screening import Readings
from controller.site import Site
from drivers.reading import Quality, Reading

_MOVED = 0.1  # of the largest rating


class FrozenWatch:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._moved_kw = _MOVED * max((site.rating_kw(name) or 0.0 for name in site.units), default=0.0)
        self._shown: tuple[str, float] | None = None  # whose meter, and its value
        self._meters, self._others_kw = 0, 0.0  # how many were read when it first showed that, and their sum
        self._apart_since_s: float | None = None
        self._frozen = False

    def apply(self, readings: Readings, former: str | None, clock_s: float) -> list[Alert]:
        """Change `readings` in place, and give what an operator should know."""
        reading = readings.get(former or "", {}).get("power_kw")
        if former is None or reading is None or reading.value is None or former in self._site.converters:
            self._shown, self._frozen = None, False
            return []
        powers_kw = known_powers_kw(readings)
        now_kw = others_kw(self._site, powers_kw, former)
        if changed := self._shown != (former, reading.value):
            self._shown, self._frozen = (former, reading.value), False
        if changed or self._meters != len(powers_kw):
            self._meters, self._others_kw, self._apart_since_s = len(powers_kw), now_kw, None
        elif abs(now_kw - self._others_kw) <= self._moved_kw:
            self._apart_since_s = None
        elif self._apart_since_s is None:
            self._apart_since_s = clock_s
        elif clock_s - self._apart_since_s > self._site.control.meter_lag_s:
            self._frozen = True
        if not self._frozen:
            return []
        readings[former]["power_kw"] = Reading(None, reading.age_s, Quality.REJECTED)
        message = "its power does not change when every other meter says it must"
        return [Alert(former, "frozen_meter", message)]
