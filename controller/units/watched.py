"""A limit that is watched: how far and how long it may be passed, and what an operator is then told."""

from math import inf
from typing import NamedTuple

ABOVE, BELOW = 1, -1
LASTING_S = 30.0
AT_RISK_S = 5.0  # for an engine
ELECTRONICS_AT_RISK_S = 15.0  # they bear inrush, ramp to a new limit, and guard themselves against worse

AT_RISK = 0.1  # of the rating: protection commonly trips after 10 s at 110 %
STANDBY = 0.1  # of the rating: the most that a source draws for its own needs
LEVEL_MARGIN_PCT = 1.0  # many a BMS reports whole percents
_MARGIN = 0.02  # of the limit or the rating: meters and regulation are no better
_LEAST_MARGIN_KW = 0.05


class Limit(NamedTuple):
    code: str
    point: str
    way: int  # in which it is passed
    bound: float | str  # or the point that gives its size
    margin: float  # how far it must be passed to count
    message: str  # with {value} and {bound}
    lasting_s: float = LASTING_S
    at_risk: float = inf  # passed by this much, a shorter time is enough
    at_risk_s: float = AT_RISK_S
    hysteresis: float = 0.0  # how far inside it the value must come to end the alarm
    idle_if: tuple[float | None, ...] = ()  # it does not apply while `running` reads as one of these


def margin_kw(size_kw: float) -> float:
    return max(_MARGIN * size_kw, _LEAST_MARGIN_KW)


def overload(rated_kw: float, verb: str, remedy: str) -> Limit:
    message = f"{verb} {{value}} kW, above its rated_kw of {{bound}} kW; {remedy}"
    return Limit("overload", "power_kw", ABOVE, rated_kw, margin_kw(rated_kw), message)


def reverse_power(allowed_kw: float, remedy: str) -> Limit:
    message = f"takes in {{value}} kW, where its limit is {{bound}} kW; {remedy}"
    return Limit("reverse_power", "power_kw", BELOW, 0.0, allowed_kw, message)
