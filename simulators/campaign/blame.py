"""Whether a blackout was avoidable. It is, unless one of the excuses here holds.

This is judged on the plant's truth, and shares nothing with dispatch.
"""

from collections.abc import Sequence
from typing import NamedTuple

from simulators.campaign.rig import Rig
from simulators.plant import equipment as eq
from simulators.plant.plant import OVERFLOW_S, OVERLOAD_S


class Moment(NamedTuple):
    down: bool
    cut_off: frozenset[str]  # units whose link shows nothing true and takes no command
    wilful: frozenset[str]  # units that read true and ignore commands


def observe(rig: Rig) -> Moment:
    cut_off = frozenset(name for name, link in rig.links.items() if link.silent or link.frozen)
    return Moment(rig.down, cut_off, frozenset(name for name, link in rig.links.items() if link.ignored))


def excuse(rig: Rig, moments: Sequence[Moment]) -> str:
    """Why the blackout that has just happened could not be avoided; empty if it could."""
    trip = rig.plant.trip
    if trip is None:
        return "no unit was left to form the grid"
    overload = trip.excess_kw > 0
    recent = list(moments)[-int(OVERLOAD_S if overload else OVERFLOW_S) :]
    cut_off = frozenset().union(*(moment.cut_off for moment in recent))
    if any(moment.down for moment in recent):
        return "the controller was not running"
    if trip.forming_unit in cut_off:
        return "the forming unit could not be read"
    if not cut_off.isdisjoint(rig.site.grids):
        return "the loss of the grid could not be read"
    # What would the forming unit have been left with, had everything within reach been switched?
    left_kw, cut_off = trip.excess_kw, cut_off.union(*(moment.wilful for moment in recent))
    for name, power_kw in trip.powers_kw.items():
        unit = rig.plant.units[name]
        by_hand = isinstance(unit, eq.Machine) and not unit.auto
        within_reach = name != trip.forming_unit and name not in cut_off and not by_hand
        draws = unit.sign * power_kw < 0
        if within_reach and draws == overload:
            left_kw += unit.sign * power_kw
    return "what overloaded the forming unit took no command" if (left_kw > 0) == overload else ""
