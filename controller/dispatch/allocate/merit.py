"""Balancing by merit order: up its tiers for a deficit, and down them for a surplus."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from controller import reasons
from controller.dispatch.allocate.allocation import Allocation
from controller.dispatch.allocate.commitment import commit
from controller.dispatch.allocate.ranges import TINY_KW, Machine, PowerRange
from controller.reasons import Reason
from controller.units import Role


class Tier(NamedTuple):
    """The units of one role, and the span of their total power that this tier covers."""

    role: Role
    low_kw: float
    high_kw: float
    reason: Reason
    names: frozenset[str] | None = None  # only these units


MeritOrder = tuple[Tier, ...]

CURTAIL = Tier(Role.RENEWABLE, -inf, inf, reasons.CURTAILED)
DUMP = Tier(Role.DUMP, -inf, 0.0, reasons.SURPLUS)
EXPORT = Tier(Role.GRID, -inf, 0.0, reasons.SURPLUS)
ELECTROLYSE = Tier(Role.ELECTROLYSIS, -inf, 0.0, reasons.SURPLUS)
CHARGE = Tier(Role.STORAGE, -inf, 0.0, reasons.SURPLUS)
DISCHARGE = Tier(Role.STORAGE, 0.0, inf, reasons.DEFICIT)
FUEL_CELL = Tier(Role.FUEL_CELL, 0.0, inf, reasons.DEFICIT)
IMPORT = Tier(Role.GRID, 0.0, inf, reasons.DEFICIT)
GENSET = Tier(Role.GENSET, 0.0, inf, reasons.DEFICIT)


def settle(allocation: Allocation, order: MeritOrder, *, starting: bool = False) -> None:
    """Balance the buses as far as the ranges reach. With `starting`, machines are switched on."""
    groups, short, overflowing = allocation.groups, allocation.short, allocation.overflowing
    if short():
        for tier in order:
            if tier.role in groups and _take(allocation, tier, 1, starting) and not short():
                break
    if overflowing():
        for tier in reversed(order):
            if tier.role in groups and _take(allocation, tier, -1, starting) and not overflowing():
                break


def members(allocation: Allocation, tier: Tier) -> list[PowerRange]:
    group = allocation.groups.get(tier.role, [])
    return group if tier.names is None else [power for power in group if power.name in tier.names]


def _take(allocation: Allocation, tier: Tier, direction: int, starting: bool) -> bool:
    """Move one tier towards balance, and tell whether any of its units was asked to."""
    ranges = allocation.groups[tier.role] if tier.names is None else members(allocation, tier)
    if allocation.converter is None:
        return bool(ranges) and _move(allocation, tier, ranges, direction, starting)
    # The DC side goes first in a surplus: most often that is where it arises.
    buses = (allocation.ac, allocation.dc) if direction > 0 else (allocation.dc, allocation.ac)
    sides = [[power for power in ranges if power.bus is bus] for bus in buses]
    return sum(_move(allocation, tier, side, direction, starting) for side in sides if side) > 0


def _move(
    allocation: Allocation, tier: Tier, ranges: list[PowerRange], direction: int, starting: bool
) -> bool:
    first, (_, low_kw, high_kw, reason, _) = ranges[0], tier
    now_kw = first.kw if len(ranges) == 1 else sum([power.kw for power in ranges])
    if now_kw >= high_kw if direction > 0 else now_kw <= low_kw:
        return False
    if (gap_kw := allocation.gap_kw(first.bus)) * direction <= TINY_KW:
        return False
    target_kw = min(now_kw + gap_kw, high_kw) if direction > 0 else max(now_kw + gap_kw, low_kw)
    if starting and isinstance(first, Machine) and first.sign == direction:
        commit(allocation, ranges, abs(target_kw), reason)
    if not target_kw and tier is not CURTAIL:
        reason = reasons.IDLE
    if len(ranges) == 1:
        first.set(target_kw, reason)
    elif target_kw > sum([power.high_kw for power in ranges]) + TINY_KW:  # nothing to share
        for power in ranges:
            power.set(inf, reason)
    else:
        share(allocation, ranges, target_kw, reason)
    return True


def share(allocation: Allocation, ranges: Sequence[PowerRange], total_kw: float, reason: Reason) -> None:
    """Give several units a total: batteries by headroom, the rest by range.

    Each starts from as near zero as it can be, so that none works against another.
    """
    for power in ranges:
        power.set(0.0, reason)
    left_kw = total_kw - sum(power.kw for power in ranges)
    movable = []
    for power in ranges:
        room_kw = power.high_kw - power.kw if left_kw > 0 else power.kw - power.low_kw
        if room_kw > TINY_KW:
            movable.append((room_kw, _weight(allocation, power.name, giving=left_kw > 0) or room_kw, power))
        elif abs(left_kw) > TINY_KW:
            power.explain(power.high_reason if left_kw > 0 else power.low_reason)
    movable.sort(key=lambda entry: entry[0] / entry[1])  # the first to saturate goes first
    weights = sum(weight for _, weight, _ in movable)
    for _, weight, power in movable:
        before_kw = power.kw
        power.set(before_kw + left_kw * weight / max(weights, weight), reason)
        left_kw -= power.kw - before_kw
        weights -= weight


def _weight(allocation: Allocation, name: str, *, giving: bool) -> float | None:
    battery, snapshot = allocation.site.batteries.get(name), allocation.snapshot
    if battery is None or (soc_pct := snapshot.value(name, "soc_pct")) is None:
        return allocation.weights.get(name)
    room_kwh, stored_kwh = battery.headroom_kwh(soc_pct, snapshot.step_s)
    return stored_kwh if giving else room_kwh
