"""Catches a frozen meter on the unit that forms the grid, which regulation would chase without end.

A constant reading is no fault. But the former takes up the balance, so when every other meter's sum
has moved and stays moved, and its own has not changed by a digit, it cannot be true.
"""

from controller.dispatch import Alert
from controller.runtime.polarity import others_kw
from controller.runtime.screening import Readings
from controller.site import Site
from drivers.reading import Quality, Reading

_MOVED = 0.1  # of the largest rating


class FrozenWatch:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._moved_kw = _MOVED * max((site.rating_kw(name) or 0.0 for name in site.units), default=0.0)
        self._read: tuple[str, float, int] | None = None  # whose meter, its value, and how many are read
        self._others_kw = 0.0
        self._apart_since_s: float | None = None
        self._frozen = False

    def apply(self, readings: Readings, former: str | None, clock_s: float) -> list[Alert]:
        """Change `readings` in place, and give what an operator should know."""
        reading = readings.get(former or "", {}).get("power_kw")
        if former is None or reading is None or reading.value is None or former in self._site.converters:
            self._read, self._frozen = None, False
            return []
        known = sum(
            points["power_kw"].value is not None for points in readings.values() if "power_kw" in points
        )
        now_kw = others_kw(self._site, readings, former)
        if self._read != (former, reading.value, known):
            self._frozen = (
                self._frozen and self._read is not None and self._read[:2] == (former, reading.value)
            )
            self._read, self._others_kw, self._apart_since_s = (former, reading.value, known), now_kw, None
        elif abs(now_kw - self._others_kw) <= self._moved_kw:
            self._apart_since_s = None
        elif self._apart_since_s is None:
            self._apart_since_s = clock_s
        elif clock_s - self._apart_since_s > self._site.control.meter_lag_s:
            self._frozen = True
        if not self._frozen:
            return []
        readings[former]["power_kw"] = Reading(None, reading.age_s, Quality.REJECTED)
        return [
            Alert(former, "frozen_meter", "its power does not change when every other meter says it must")
        ]
