"""Turns devices' energy counters, which glitch, reset and wrap, into totals that only rise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.runtime.screening.plausibility import Readings
from controller.site import Site
from drivers.reading import Quality, Reading

TOTALS = {"energy_kwh": "energy_total_kwh", "export_kwh": "export_total_kwh"}

_UNRATED_KW = 100_000.0
_RESET_AFTER = 2  # rises from the new value


@dataclass(frozen=True, slots=True)
class Counter:
    read_kwh: float
    changed_s: float
    total_kwh: float = 0.0
    stray_kwh: tuple[float, ...] = ()  # values that do not follow from `read_kwh`, but from each other
    stray_s: float = 0.0


def count(
    site: Site, counters: Mapping[str, Mapping[str, Counter]], readings: Readings, clock_s: float
) -> tuple[dict[str, dict[str, Counter]], list[str]]:
    """Add the totals to `readings`. Gives the new counters, and the units whose counter was reset."""
    after: dict[str, dict[str, Counter]] = {}
    reset = []
    for name, points in readings.items():
        for point, total in TOTALS.items():
            if (reading := points.get(point)) is None:
                continue
            before = counters.get(name, {}).get(point)
            if reading.value is None:
                points[total] = reading
                if before:
                    after.setdefault(name, {})[point] = before
                continue
            before = before or Counter(reading.value, clock_s)
            counter = _advance(before, reading.value, clock_s, site.rating_kw(name) or _UNRATED_KW)
            after.setdefault(name, {})[point] = counter
            points[total] = reading._replace(value=counter.total_kwh)
            if counter.stray_kwh:
                points[point] = Reading(None, reading.age_s, Quality.REJECTED)
            elif before.stray_kwh and counter.read_kwh < before.read_kwh:
                reset.append(name)
    return after, reset


def _advance(counter: Counter, read_kwh: float, clock_s: float, most_kw: float) -> Counter:
    if read_kwh == counter.read_kwh:
        return replace(counter, stray_kwh=()) if counter.stray_kwh else counter
    if _follows(read_kwh - counter.read_kwh, clock_s - counter.changed_s, most_kw):
        return Counter(read_kwh, clock_s, counter.total_kwh + read_kwh - counter.read_kwh)
    stray_kwh = counter.stray_kwh
    if stray_kwh and read_kwh == stray_kwh[-1]:
        return counter
    if not (stray_kwh and _follows(read_kwh - stray_kwh[0], clock_s - counter.stray_s, most_kw)):
        return replace(counter, stray_kwh=(read_kwh,), stray_s=clock_s)
    if len(stray_kwh) < _RESET_AFTER:
        return replace(counter, stray_kwh=(*stray_kwh, read_kwh))
    return Counter(read_kwh, clock_s, counter.total_kwh + read_kwh - stray_kwh[0])


def _follows(rise_kwh: float, elapsed_s: float, most_kw: float) -> bool:
    return 0 <= rise_kwh <= most_kw * elapsed_s / 3600
