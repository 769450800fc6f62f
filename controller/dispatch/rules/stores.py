"""Keeps stores from chattering at their limits, and keeps enough in them to bridge a backup's start."""

from collections.abc import Iterator
from typing import NamedTuple

from controller import reasons
from controller.constraints import Constraint, at_least, at_most, inhibit
from controller.dispatch.allocate import Allocation, Priority, Stage, asked

_AT_LIMIT_PCT = 0.05
_FULL = (reasons.FULL, reasons.TANK_FULL)


class Resting(NamedTuple):
    full: frozenset[str] = frozenset()
    empty: frozenset[str] = frozenset()


_NONE_RESTING = Resting()


@asked(Stage.INHIBITS_KNOWN, given="rests_stores")
def battery_margins(allocation: Allocation) -> Iterator[Constraint]:
    bridge_kwh = _bridge_kwh(allocation)
    batteries = allocation.site.batteries
    total_kwh = sum(battery.capacity_kwh for battery in batteries.values())
    for name, battery in batteries.items():
        if (soc_pct := allocation.snapshot.value(name, "soc_pct")) is None:
            if name in allocation.memory.empty:  # a lost reading has not charged it
                yield at_most(name, 0.0, reasons.NO_SOC)
            continue
        span_pct = battery.max_soc_pct - battery.min_soc_pct
        bridge_pct = min(100 * bridge_kwh / battery.discharge_efficiency / total_kwh, span_pct / 2)
        room_pct, left_pct = battery.max_soc_pct - soc_pct, soc_pct - battery.min_soc_pct - bridge_pct
        full, empty = _full_and_empty(allocation, name, room_pct, left_pct)
        if full:
            yield at_least(name, 0.0, reasons.FULL)
        if empty:
            yield at_most(name, 0.0, reasons.BRIDGE if bridge_kwh else reasons.EMPTY)


@asked(Stage.INHIBITS_KNOWN, given="rests_stores")
def tank_margins(allocation: Allocation) -> Iterator[Constraint]:
    bridge_kwh = _bridge_kwh(allocation)
    if not any(backup.available and backup.tank is None for backup in allocation.backups):
        bridge_kwh = 0.0  # hydrogen can only bridge to a backup that burns something else
    for name, tank in allocation.site.tanks.items():
        if (level_kg := tank.level(name, allocation.snapshot.value)) is None:
            continue
        users = [machine for machine in allocation.machines if machine.tank == name]
        kg_per_kwh = max((getattr(machine.unit, "kg_per_kwh", 0.0) for machine in users), default=0.0)
        left_kg = level_kg - tank.min_kg - bridge_kwh * kg_per_kwh
        room_pct, left_pct = 100 * (1 - level_kg / tank.capacity_kg), 100 * left_kg / tank.capacity_kg
        full, empty = _full_and_empty(allocation, name, room_pct, left_pct)
        for machine in users:
            if empty if machine.is_backup else full:
                yield inhibit(machine.name, reasons.TANK_LOW if machine.is_backup else reasons.TANK_FULL)


def resting(allocation: Allocation) -> Resting:
    """The stores that these rules have just put to rest, for the next cycle to remember."""
    if not allocation.estimate.rests_stores:
        return _NONE_RESTING
    site, full, empty = allocation.site, set[str](), set[str]()
    stores = {name: name for name in site.batteries} | {name: u.tank for name, u in site.tank_users.items()}
    for name, store in stores.items():
        for reason in allocation.ranges[name].reasons_at(Priority.STORED_ENERGY):
            (full if reason in _FULL else empty).add(store)
    return Resting(frozenset(full), frozenset(empty))


def _full_and_empty(allocation: Allocation, name: str, room_pct: float, left_pct: float) -> tuple[bool, bool]:
    """A store that rests at a limit counts as being there until it is clear of a band."""
    site, memory = allocation.site, allocation.memory
    band_pct = site.control.hysteresis_pct
    top_band_pct = band_pct / 4 if name in site.batteries else band_pct  # topping up starts no machine
    return (
        room_pct <= _AT_LIMIT_PCT + (top_band_pct if name in memory.full else 0.0),
        left_pct <= _AT_LIMIT_PCT + (band_pct if name in memory.empty else 0.0),
    )


def _bridge_kwh(allocation: Allocation) -> float:
    """The whole load's energy while a backup starts and warms up. The sun may go at any moment."""
    estimate = allocation.estimate
    if estimate.on_grid:
        return 0.0
    waits_s = [estimate.start_waits_s.get(m.name, 0.0) for m in allocation.backups if not m.tripped]
    load_kw = max(sum(estimate.demand_kw.values()), allocation.memory.demand.total_kw)
    return load_kw * max(waits_s, default=0.0) * min(len(waits_s), estimate.starts_to_bridge) / 3600
