"""Keeps readings that cannot be true away from dispatch and from the record.

Limits and flags pass untouched: a tighter limit or a fault must act at once.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from controller.dispatch import Alert
from controller.runtime.screening.balance import Balance, balance_of, known_powers_kw, net_kw
from controller.site import Site
from controller.units import Battery
from drivers.reading import NEVER_READ, Quality, Reading

Readings = dict[str, dict[str, Reading]]

_OVER_RATING = 1.5
_CONCEIVABLE = 10.0  # times the rating
_EXPLAINED = 0.25  # of a jump: what the other meters may leave of it
_BALANCES = 4  # cycles, since meters are not read at one instant
_JUMP_PCT = 5.0
_HOLD_S = 5.0  # how long the last good value stands in, at least
SAME_SAMPLE = 0.25  # of a cycle: arrival times closer than this are one sample
_STUCK_PCT, _STUCK_S = 10.0, 600.0
_PRODUCING = 0.02  # of the rating
_IDLE = 0.01  # of the rating: below this, meter offset would be counted as energy


@dataclass(slots=True)
class _Gate:
    """One point's test. A value that fails it is doubted, and believed if it lasts."""

    largest: float = inf
    jump: float = inf
    jump_per_s: float = 0.0
    believed_after: float = inf  # samples
    good: float | None = None
    good_at_s: float = -inf
    doubted: int = 0
    doubted_at_s: float = -inf

    def fits(self, value: float, at_s: float) -> bool:
        if self.good is None:
            return abs(value) <= self.largest
        if abs(value) > self.largest:  # an overload that is already believed may go on
            return abs(self.good) > self.largest and abs(value) <= _OVER_RATING * abs(self.good)
        return abs(value - self.good) <= self.jump + self.jump_per_s * (at_s - self.good_at_s)

    def believe(self, value: float, at_s: float) -> None:
        self.good, self.good_at_s, self.doubted = value, at_s, 0

    def doubt(self, at_s: float) -> None:
        slow = self.doubted and at_s - self.doubted_at_s > _HOLD_S  # a slow device gets fewer tries
        self.doubted += 2 if slow else 1
        self.doubted_at_s = at_s


@dataclass(slots=True)
class _Count:
    """A battery's state of charge by counted energy, since its reading last moved."""

    read_pct: float
    since_s: float
    counted_pct: float
    at_s: float


class Screen:
    def __init__(self, site: Site) -> None:
        self._site = site
        total_kw = sum(site.rating_kw(name) or 0.0 for name in site.units)
        total_kw += sum(inf if grid.import_kw is None else grid.import_kw for grid in site.grids.values())
        self._gates = {name: _gates(site, name, total_kw) for name in site.units}
        self._gated = [(name, *gated) for name, gates in self._gates.items() for gated in gates.items()]
        self._largest_kw = {name: gates["power_kw"].largest for name, gates in self._gates.items()}
        self._counts: dict[str, _Count] = {}
        self._balances_kw: deque[float] = deque(maxlen=_BALANCES)  # what all the meters last added up to
        self.balance = Balance({}, 0.0)  # of this cycle's readings, once screened
        self.doubted: dict[str, Reading] = {}  # this cycle's powers that were kept out, and yet may be true
        self.rejected = 0
        self.level_steps = 0  # lasting steps in a store's level, each of which outdates a plan

    def apply(self, readings: Readings, asked_kw: Mapping[str, float], clock_s: float) -> list[Alert]:
        """Change `readings` in place, and give what an operator should know."""
        alerts = []
        self._weigh_jumps(readings, asked_kw, clock_s)
        for name, point, gate in self._gated:
            if (reading := readings[name].get(point)) is None:
                continue
            value, at_s = reading.value, clock_s - (reading.age_s or 0.0)
            if value is not None and gate.fits(value, at_s):
                gate.believe(value, at_s)
                continue
            readings[name][point] = passed = self._doubt(gate, reading, clock_s)
            if passed.quality is Quality.REJECTED:
                shown = "" if value is None else f" of {value:g}"
                message = f"its {point}{shown} cannot be true; check the profile and the unit's rating"
                alerts.append(Alert(name, "implausible", message))
        for name, battery in self._site.batteries.items():
            if self._is_stuck(name, battery, readings[name], clock_s):
                readings[name]["soc_pct"] = Reading(self._counts[name].counted_pct)
                message = "its state of charge is stuck; counted energy is used"
                alerts.append(Alert(name, "stuck_soc", message))
        self.balance = balance_of(self._site, readings)
        self._balances_kw.append(self.balance.kw)
        return alerts

    def was_producing(self, name: str) -> bool:
        """Whether the last power that was believed of this unit was clearly above nothing."""
        gate = self._gates[name]["power_kw"]
        return gate.good is not None and gate.good > _PRODUCING * (self._site.rating_kw(name) or 0.0)

    def _weigh_jumps(self, readings: Readings, asked_kw: Mapping[str, float], clock_s: float) -> None:
        """A power far beyond a rating is believed at once if the rest of the site accounts for it."""
        powers_kw, self.doubted = known_powers_kw(readings), {}
        beyond_kw = {name: kw for name, kw in powers_kw.items() if abs(kw) > self._largest_kw[name]}
        for name, power_kw in beyond_kw.items():
            gate, reading = self._gates[name]["power_kw"], readings[name]["power_kw"]
            if gate.fits(power_kw, clock_s):
                continue
            if self._is_explained(name, powers_kw, asked_kw):
                gate.believe(power_kw, clock_s - (reading.age_s or 0.0))
            elif abs(power_kw) <= gate.largest * _CONCEIVABLE / _OVER_RATING:
                self.doubted[name] = reading

    def _is_explained(self, name: str, powers_kw: Mapping[str, float], asked_kw: Mapping[str, float]) -> bool:
        """Whether the site balances with this power as it did, by the other meters or by our commands."""
        site, gate = self._site, self._gates[name]["power_kw"]
        if not site.units[name].sign:
            return False
        obeyed_kw = {  # a source's limit is only a ceiling
            each: min(kw, powers_kw.get(each, kw)) if each in site.renewables else kw
            for each, kw in asked_kw.items()
            if each != name and each in site.units
        }
        sums_kw = net_kw(site, powers_kw), net_kw(site, {**powers_kw, **obeyed_kw})
        slack_kw = _EXPLAINED * abs(powers_kw[name] - (gate.good or 0.0))
        usual_kw = (0.0, *self._balances_kw) if gate.good is not None else (0.0,)
        return any(abs(sum_kw - balance_kw) <= slack_kw for sum_kw in sums_kw for balance_kw in usual_kw)

    def _doubt(self, gate: _Gate, reading: Reading, clock_s: float) -> Reading:
        """What stands for a reading that has no value, or fails its test."""
        value, at_s = reading.value, clock_s - (reading.age_s or 0.0)
        if value is None and reading.quality is not Quality.REJECTED:
            return reading
        interval_s = self._site.control.interval_s
        if at_s - gate.doubted_at_s > SAME_SAMPLE * interval_s:
            gate.doubt(at_s)
            self.rejected += 1
        if value is not None and gate.doubted >= gate.believed_after:
            gate.believe(value, at_s)
            if gate.jump < inf:  # only levels are tested for jumps
                self.level_steps += 1
            return reading
        waiting = value is not None and gate.believed_after < inf
        if gate.good is not None and (waiting or clock_s - gate.good_at_s <= max(_HOLD_S, 3 * interval_s)):
            return Reading(gate.good, clock_s - gate.good_at_s)
        return Reading(None, reading.age_s, Quality.REJECTED)

    def _is_stuck(self, name: str, battery: Battery, points: Mapping[str, Reading], clock_s: float) -> bool:
        """A constant reading is no fault, until counted energy clearly disagrees with it."""
        soc_pct, power_kw = points.get("soc_pct", NEVER_READ).value, points.get("power_kw", NEVER_READ).value
        if soc_pct is None:
            return False
        count = self._counts.get(name)
        if count is None or count.read_pct != soc_pct:
            self._counts[name] = _Count(soc_pct, clock_s, soc_pct, clock_s)
            return False
        step_h = min(clock_s - count.at_s, 3 * self._site.control.interval_s) / 3600
        if power_kw is not None and abs(power_kw) > _IDLE * battery.discharge_kw:
            drawn_pct = 100 * battery.drawn_kw(power_kw) * step_h / battery.capacity_kwh
            count.counted_pct = max(0.0, min(count.counted_pct - drawn_pct, 100.0))
        count.at_s = clock_s
        return abs(count.counted_pct - soc_pct) > _STUCK_PCT and clock_s - count.since_s > _STUCK_S


def _gates(site: Site, name: str, total_kw: float) -> dict[str, _Gate]:
    unit = site.units[name]
    largest_kw = _OVER_RATING * (site.rating_kw(name) or total_kw or inf)
    # Whoever forms the grid, and a load, can really be far beyond a rating.
    unbounded = unit.passive or name in site.forming_units
    gates = {"power_kw": _Gate(largest_kw, believed_after=2 if unbounded else inf)}
    if name in site.renewables:
        gates["available_kw"] = _Gate(largest_kw)
    for point, full, _, fills_per_h in unit.gauges:
        per_s = full * fills_per_h / 3600
        gates[point] = _Gate(jump=full * _JUMP_PCT / 100, jump_per_s=per_s, believed_after=3)
    return gates
