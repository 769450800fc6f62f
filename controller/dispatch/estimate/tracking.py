"""Notices a unit that stops short of its set-point. Every power here counts into the bus."""

from dataclasses import replace
from math import inf

from controller.dispatch.decision import Alert
from controller.dispatch.estimate.estimate import Estimate
from controller.dispatch.memory import Lag, Phase

_TOLERANCE = 0.03  # of the rating
_OVERLOADING = 0.01  # of the grid-forming unit's rating
_PATIENCE_S = {0: 10.0, -1: 3.9, 1: 1.9}  # by the overload of the grid-forming unit
_FORGET_S = 300.0


def with_lags(estimate: Estimate) -> Estimate:
    site, snapshot = estimate.site, estimate.snapshot
    if snapshot.dry_run:
        return estimate
    running = (name for name, state in estimate.machines.items() if state.phase is Phase.RUNNING)
    lags = {
        name: lag
        for name in (*site.renewables, *site.always_on, *running)
        if name not in snapshot.uncontrollable
        and name != estimate.forming_unit
        and (lag := _watch(estimate, name))
    }
    alerts = (
        Alert(name, "not_following", f"{what}; check that remote control is enabled on the device")
        for name, lag in lags.items()
        if (what := _excess(estimate, name, lag))
    )
    return estimate._replace(lags=lags, alerts=(*estimate.alerts, *alerts))


def goes_against(estimate: Estimate, name: str, lag: Lag) -> bool:
    """Whether a unit that needs no start does not even come back to zero."""
    return lag.cap_kw is not None and lag.way * lag.cap_kw < 0 and name in estimate.site.always_on


def further_kw(estimate: Estimate, name: str, way: int, cap_kw: float) -> float:
    """A little beyond where it has stopped, so that a recovery shows."""
    return cap_kw + way * 2 * tolerance_kw(estimate, name)


def _excess(estimate: Estimate, name: str, lag: Lag) -> str:
    """Only doing more than it is told is worth an alarm. One that does less may only be sparing itself."""
    if lag.cap_kw is not None and name in estimate.site.renewables:
        above_kw = lag.cap_kw - estimate.memory.asked_kw[name]
        return "gives more than its limit" if above_kw > tolerance_kw(estimate, name) else ""
    return "goes against its set-point" if goes_against(estimate, name, lag) else ""


def tolerance_kw(estimate: Estimate, name: str) -> float:
    return _TOLERANCE * (estimate.site.rating_kw(name) or 0.0)


def _bearable_error_kw(estimate: Estimate, short_kw: float) -> float:
    """A shortfall that is small for its unit still counts if it is what overloads the grid-forming unit."""
    if estimate.overload * short_kw <= 0:
        return inf
    return _OVERLOADING * (estimate.site.rating_kw(estimate.forming_unit or "") or inf)


def _watch(estimate: Estimate, name: str) -> Lag | None:
    now_s, lag = estimate.snapshot.clock_s, estimate.memory.lags.get(name)
    asked_kw, power_kw = estimate.memory.asked_kw.get(name), estimate.snapshot.value(name, "power_kw")
    if asked_kw is None or power_kw is None:
        return None
    sign, slack_kw = estimate.site.units[name].sign, tolerance_kw(estimate, name)
    given_kw, short_kw = sign * power_kw, sign * (asked_kw - power_kw)
    if name in estimate.site.renewables:  # a limit is only a ceiling
        short_kw = min(short_kw, 0.0)
    if lag and lag.cap_kw is not None and lag.way * (given_kw - lag.cap_kw) > slack_kw:
        lag = None  # it has passed its cap
    if abs(short_kw) <= min(slack_kw, _bearable_error_kw(estimate, short_kw)):
        if lag is None or lag.cap_kw is None or now_s - lag.seen_s >= _FORGET_S:
            return None
        return replace(lag, short_since_s=None)
    way = 1 if short_kw > 0 else -1
    if lag is None or lag.way != way:
        return Lag(way, now_s, given_kw, now_s, None)
    if lag.short_since_s is None or way * (given_kw - lag.from_kw) > slack_kw:
        return Lag(way, now_s, given_kw, now_s, lag.cap_kw)  # it may only be on its way
    cap_kw = given_kw if now_s - lag.short_since_s >= _PATIENCE_S[estimate.overload] else lag.cap_kw
    return Lag(way, lag.short_since_s, lag.from_kw, now_s, cap_kw)
