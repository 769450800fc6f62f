"""Estimates the power that no meter shows, from the balance of all the meters.

Meters are not read at one instant, so the balance jumps whenever something moves. Where every unit
is metered it holds only losses and the like, and its recent median is taken. Where one is not, that
unit's power is in the balance, which must then be followed closely.
"""

import math
from collections.abc import Mapping
from statistics import median_low

from controller.dispatch.estimate.estimate import Estimate
from controller.dispatch.estimate.sources import allowed_kw
from controller.dispatch.memory import Sample, Unmetered

_MOST_BALANCES = 100


def follow_unmetered(
    estimate: Estimate, balance_kw: float, measured_kw: Mapping[str, float], unread: frozenset[str]
) -> Unmetered:
    lag_s, step_s = estimate.site.control.meter_lag_s, estimate.snapshot.step_s
    kept = min(2 * math.ceil(lag_s / step_s), _MOST_BALANCES)
    before = estimate.memory.demand.unmetered
    if unread != before.unread or not before.balances_kw:  # the balance now holds something else
        before = Unmetered(balance_kw, unread, (balance_kw,) * kept, balance_kw)
    balances_kw = (*before.balances_kw, balance_kw)[-kept - 1 :]
    # Eased, or its own steps would be most of what a late meter shows.
    ease = 2 * step_s / max(lag_s, 2 * step_s)
    kw = usual_kw = before.usual_kw + ease * (median_low(balances_kw) - before.usual_kw)
    samples: tuple[Sample, ...] = ()
    if unread:
        recent = (old for old in before.samples if 0 < estimate.snapshot.clock_s - old.clock_s <= lag_s)
        samples = (*recent, _sample(estimate, measured_kw))
        kw = _follow(before.kw, balance_kw, usual_kw, _doubt_kw(estimate, samples))
    if estimate.overload and estimate.overload == before.overload:  # two cycles of overload are no glitch
        kw = max(kw, balance_kw) if estimate.overload > 0 else min(kw, balance_kw)
    return Unmetered(kw, unread, balances_kw, usual_kw, samples, estimate.overload)


def _sample(estimate: Estimate, measured_kw: Mapping[str, float]) -> Sample:
    site, asked_kw = estimate.site, estimate.memory.asked_kw
    steered = [
        n
        for n in measured_kw
        if n != estimate.forming_unit and n not in site.renewables and n not in site.loads
    ]
    return Sample(
        clock_s=estimate.snapshot.clock_s,
        steered_kw=sum(measured_kw[name] for name in steered),
        renewable_kw=sum(measured_kw.get(name, 0.0) for name in site.renewables),
        asked_kw=sum(asked_kw.get(name, 0.0) * site.units[name].sign for name in steered),
        curtailing=bool(estimate.at_limit),
    )


def _doubt_kw(estimate: Estimate, samples: tuple[Sample, ...]) -> tuple[float, float]:
    """How far the balance may be off: by as much as the steered units have just moved, or are about to."""
    first, now = samples[0], samples[-1]
    steered_kw = [sample.steered_kw for sample in samples]
    steered_kw.append(first.steered_kw + now.asked_kw - first.asked_kw)
    low_kw, high_kw = min(steered_kw) - now.steered_kw, max(steered_kw) - now.steered_kw
    if any(sample.curtailing for sample in samples):  # then the sources are steered too
        renewable_kw = [*(sample.renewable_kw for sample in samples), allowed_kw(estimate)]
        low_kw += min(renewable_kw) - now.renewable_kw
        high_kw += max(renewable_kw) - now.renewable_kw
    return low_kw, high_kw


def _follow(before_kw: float, balance_kw: float, usual_kw: float, doubt_kw: tuple[float, float]) -> float:
    """Move only as far as lag cannot explain: a step is followed at once, and never corrected for twice."""
    if abs(balance_kw - usual_kw) < abs(before_kw - usual_kw) / 4:
        return balance_kw  # it is back where it was: the change was only a reading that came late
    return max(balance_kw + doubt_kw[0], min(before_kw, balance_kw + doubt_kw[1]))
