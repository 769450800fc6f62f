"""Operators' overrides: checked when they are asked for, and gone when they expire."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from secrets import token_hex

from controller.dispatch import Override
from controller.dispatch.snapshot import Action
from controller.site import Site
from drivers.errors import InputError, suggestion

LONGEST_S = 30 * 86_400.0
Writable = Mapping[str, frozenset[str]] | None  # as in a snapshot

_MACHINES = ("electrolyser", "fuel_cell", "genset")
_STEERED = (*_MACHINES, "pv", "wind", "hydro", "battery", "dump_load")
_KINDS: dict[Action, tuple[str, ...]] = {
    "hold": (*_STEERED, "grid"),
    "start": (*_MACHINES, "load"),
    "stop": (*_STEERED, "load"),
    "out_of_service": (*_STEERED, "load"),
    "reserve": ("battery",),
    "reset": (*_MACHINES, "load", "grid"),
}
_VALUES = {"hold": "a power in kW", "reserve": "a state of charge in %"}


@dataclass(frozen=True, slots=True)
class Order:
    """An override, with who gave it and for how long."""

    id: str
    action: Action
    unit: str
    value: float
    author: str
    since_s: float  # both on the steady clock
    until_s: float

    @property
    def override(self) -> Override:
        return Override(self.action, self.unit, self.value)

    def fits(self, site: Site) -> bool:
        if not self.unit:
            return self.action == "reserve" and bool(site.batteries)
        return self.unit in site.units and site.units[self.unit].kind in _KINDS[self.action]

    def replaces(self, other: "Order") -> bool:
        """A unit has one order at a time, besides a reserve. A reset replaces nothing."""
        same_sort = (self.action == "reserve") == (other.action == "reserve")
        return self.unit == other.unit and same_sort and self.action != "reset"


def actions_for(site: Site, unit: str, writable: Writable = None) -> list[Action]:
    fitting = [action for action, kinds in _KINDS.items() if site.units[unit].kind in kinds]
    return [action for action in fitting if not _lacking_points(site, action, unit, writable)]


def _lacking_points(site: Site, action: Action, unit: str, writable: Writable) -> tuple[str, ...]:
    """The points of which the unit would have to take one to obey, if it takes none."""
    if writable is None or action == "reserve":
        return ()
    kind, steered_by = site.units[unit].kind, site.units[unit].steered_by or ""
    if action == "reset":
        return () if kind in _MACHINES or "connect" in writable.get(unit, ()) else ("connect",)
    if action == "out_of_service" and kind != "load":  # it is no longer counted on
        return ()
    if kind in _MACHINES and action != "hold":
        points: tuple[str, ...] = ("run", steered_by)
    elif kind == "grid" or unit in site.forming_units:  # it is steered by moving the others
        return ()
    else:
        points = (steered_by,)
    return points if writable.get(unit, frozenset()).isdisjoint(points) else ()


def make_order(
    site: Site,
    action: str,
    unit: str,
    value: float | None,
    author: str,
    clock_s: float,
    duration_s: float,
    writable: Writable = None,
) -> Order:
    """Raises `InputError` with the field at fault as its place."""
    known: Action | None = next((each for each in _KINDS if each == action), None)
    if known is None:
        raise InputError("", "action", f"unknown action {action!r:.40}{suggestion(action[:40], _KINDS)}")
    if unit not in site.units and (unit or known != "reserve"):
        raise InputError("", "unit", f"unknown unit {unit!r:.80}{suggestion(unit[:80], site.units)}")
    order = Order(token_hex(4), known, unit, value or 0.0, author, clock_s, clock_s + duration_s)
    if not order.fits(site):
        raise InputError("", "unit", f"{known} applies only to: {', '.join(_KINDS[known])}")
    if points := _lacking_points(site, known, unit, writable):
        raise InputError("", "unit", f"{unit!r} cannot obey: none of its links writes {' or '.join(points)}")
    if not 0 < duration_s <= LONGEST_S:
        raise InputError("", "duration_s", f"should be above 0 and at most {LONGEST_S / 86_400:g} days")
    if cause := _fault_of_value(site, order, value):
        raise InputError("", "value", cause)
    return order


def _fault_of_value(site: Site, order: Order, value: float | None) -> str:
    if order.action not in _VALUES:
        return "" if value is None else f"{order.action} takes no value"
    if value is None or not isfinite(value):
        return f"{order.action} needs {_VALUES[order.action]}"
    if order.action == "reserve":
        return "" if 0 <= value <= 100 else "should be between 0 and 100"
    return "" if value >= 0 or site.units[order.unit].kind in ("battery", "grid") else "cannot be negative"
