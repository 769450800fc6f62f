"""Catches a grid meter that is wired the wrong way round, before regulation runs away on it.

With a sound meter, import falls when the site's own supply rises. If instead the two rise
together, the meter is set aside. That sends the batteries to their fallback, and how the meter
answers this known move settles the matter. The sign is never flipped silently.
"""

from collections import deque

from controller.dispatch import Alert
from controller.runtime.screening import Readings
from controller.site import Site
from drivers.reading import Quality, Reading

_CONSUMERS = ("load", "electrolyser", "dump_load")
_STEP, _LEAP = 0.02, 0.4  # of the batteries' rating
_LIKENESS = 0.25
_ACQUITTED_S = 600.0


def others_kw(site: Site, readings: Readings, former: str) -> float:
    """Supply less demand, by every meter but the former's."""
    net_kw = 0.0
    for name, unit in site.units.items():
        reading = readings[name].get("power_kw")
        if reading and reading.value is not None and name != former and unit.kind != "converter":
            net_kw += -reading.value if unit.kind in _CONSUMERS else reading.value
    return net_kw


class PolarityWatch:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._rated_kw = sum(site.rating_kw(name) or 0.0 for name in site.batteries)
        self._seen: deque[tuple[float, float]] = deque(maxlen=2)  # own supply and import, at each move
        self._suspect: tuple[float, float] | None = None
        self._verdict_at_s = self._watch_from_s = 0.0
        self._reversed = False

    def apply(self, readings: Readings, clock_s: float) -> list[Alert]:
        """Change `readings` in place, and give what an operator should know."""
        for name in self._site.grids:
            reading = readings[name].get("power_kw")
            if reading is None or not self._rated_kw:
                break
            if reading.value is not None and not self._reversed:
                self._judge((others_kw(self._site, readings, name), reading.value), clock_s)
            if self._reversed or self._suspect:
                readings[name]["power_kw"] = Reading(None, reading.age_s, Quality.REJECTED)
                message = 'its meter answers the wrong way; check it, or give its link invert = ["power_kw"]'
                return [Alert(name, "reversed_meter", message)]
        return []

    def _judge(self, now: tuple[float, float], clock_s: float) -> None:
        if self._suspect:
            if clock_s >= self._verdict_at_s:
                self._reversed = self._wrong_way(self._suspect, now, _STEP)
                self._suspect, self._watch_from_s = None, clock_s + _ACQUITTED_S
            return
        seen = self._seen
        if seen and self._wrong_way(seen[-1], now, _STEP):
            if clock_s >= self._watch_from_s and (len(seen) == 2 or self._wrong_way(seen[-1], now, _LEAP)):
                control = self._site.control
                self._suspect, self._verdict_at_s = (
                    now,
                    clock_s + control.meter_lag_s + 4 * control.interval_s,
                )
            seen.append(now)
        elif not seen or max(abs(a - b) for a, b in zip(seen[-1], now, strict=True)) > _STEP * self._rated_kw:
            seen.clear()
            seen.append(now)

    def _wrong_way(self, before: tuple[float, float], now: tuple[float, float], least: float) -> bool:
        own_kw, import_kw = now[0] - before[0], now[1] - before[1]
        return abs(own_kw) > least * self._rated_kw and abs(import_kw - own_kw) < _LIKENESS * abs(own_kw)
