"""Operators' overrides. For those on loads see `allocate/shedding.py`, and for resets `estimate/`."""

from collections.abc import Iterator

from controller import reasons
from controller.constraints import Constraint, at_most, exactly, inhibit, must_run, send_at_most
from controller.dispatch.allocate import Allocation, Machine, Stage, asked
from controller.dispatch.snapshot import Override
from controller.reasons import Reason


@asked(given="snapshot.overrides")
def stops(allocation: Allocation) -> Iterator[Constraint]:
    site = allocation.site
    for override in allocation.snapshot.overrides:
        name, reason = override.unit, _stop_reason(override)
        if reason and name in site.renewables:
            yield from _ceiling(name, 0.0, reason)
        elif reason and name in allocation.ranges and not allocation.estimate.forms(name):
            yield inhibit(name, reason) if name in site.machines else exactly(name, 0.0, reason)


@asked(given="snapshot.overrides")
def ceilings(allocation: Allocation) -> Iterator[Constraint]:
    for action, name, kw in allocation.snapshot.overrides:
        if action == "hold" and name in allocation.site.renewables:
            yield from _ceiling(name, max(kw, 0.0), reasons.OVERRIDE)


def _ceiling(source: str, kw: float, reason: Reason) -> tuple[Constraint, Constraint]:
    """On the power that is counted on, and on the limit that is sent, which is otherwise set higher."""
    return at_most(source, kw, reason), send_at_most(source, kw, reason)


@asked(given="snapshot.overrides")
def unloading(allocation: Allocation) -> Iterator[Constraint]:
    """To stop the grid-forming unit would darken the site."""
    forming = allocation.forming
    if forming is None or isinstance(forming, Machine):
        return
    for override in allocation.snapshot.overrides:
        if override.unit == forming.name and (reason := _stop_reason(override)):
            yield exactly(forming.name, 0.0, reason)


def _stop_reason(override: Override) -> Reason | None:
    if override.action == "out_of_service":
        return reasons.OUT_OF_SERVICE
    stops = override.action == "stop" or (override.action == "hold" and not override.value)
    return reasons.OVERRIDE if stops else None


@asked(given="snapshot.overrides")
def reserves(allocation: Allocation) -> Iterator[Constraint]:
    for action, unit, reserve_pct in allocation.snapshot.overrides:
        if action == "reserve":
            for name in allocation.site.batteries:
                if unit in ("", name) and _is_down_to(allocation, name, reserve_pct):
                    yield at_most(name, 0.0, reasons.HELD_RESERVE)


def _is_down_to(allocation: Allocation, name: str, reserve_pct: float) -> bool:
    """A battery that has come to rest on the reserve stays there until it is well above it."""
    resting = allocation.memory.asked_kw.get(name, 0.0) <= 0 and name != allocation.estimate.forming_unit
    backup_runs = any(m.state.started_s > (m.state.stopped_s or 0.0) for m in allocation.backups)
    margin_pct = allocation.site.control.hysteresis_pct if resting or backup_runs else 0.0
    soc_pct = allocation.snapshot.value(name, "soc_pct")
    return soc_pct is not None and soc_pct <= reserve_pct + margin_pct


@asked(given="snapshot.overrides")
def starts(allocation: Allocation) -> Iterator[Constraint]:
    for action, name, kw in allocation.snapshot.overrides:
        if name in allocation.site.machines and (action == "start" or (action == "hold" and kw)):
            yield must_run(name, reasons.OVERRIDE)


@asked(Stage.INHIBITS_KNOWN, given="snapshot.overrides")
def holds(allocation: Allocation) -> Iterator[Constraint]:
    """A machine that is inhibited, and only finishes its run, is not held."""
    site = allocation.site
    for action, name, kw in allocation.snapshot.overrides:
        if action == "hold" and kw and (power := allocation.ranges.get(name)) and name not in site.renewables:
            stopping = isinstance(power, Machine) and not power.on and power is not allocation.forming
            if not stopping:
                yield exactly(name, site.signs[name] * kw, reasons.OVERRIDE)
