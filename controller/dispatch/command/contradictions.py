"""A reason tells why a unit was given its set-point. Where its meter says otherwise, the meter is right."""

from controller import reasons
from controller.dispatch.allocate import Allocation, PowerRange
from controller.dispatch.decision import Command
from controller.reasons import Reason

_SLACK = 0.02  # of a rating or a limit
_ASTRAY = 5.0  # times the noise: closer than this to what is expected, a reason would only flicker
_SLOW_METER = 2.0  # times meter_lag_s
_GIVING = {reasons.EMPTY: reasons.EMPTY_AND_GIVING, reasons.BRIDGE: reasons.BRIDGING}
_TAKING = {reasons.FULL: reasons.FULL_AND_TAKING}


def correct_reasons(allocation: Allocation, commands: dict[str, Command]) -> None:
    """A steered unit that strays is tracking's to name. This is for the units that no set-point holds."""
    site = allocation.site
    for name in {*site.grids, *site.converters, *filter(None, [allocation.estimate.forming_unit])}:
        commands[name] = commands[name]._replace(reason=_as_measured(allocation, name, commands[name].reason))
    for name in site.loads:
        commands[name] = commands[name]._replace(reason=_as_switched(allocation, name, commands[name].reason))


def _as_switched(allocation: Allocation, name: str, reason: Reason) -> Reason:
    closed = allocation.snapshot.value(name, "connected")
    if reason is reasons.SERVED:
        return reasons.BLACKOUT if allocation.estimate.dark else reasons.RELAY_OPEN if closed == 0 else reason
    state, snapshot = allocation.estimate.loads.get(name), allocation.snapshot
    if snapshot.dry_run or not (state and state.shed) or state.since_s is None:
        return reason
    sampled_s = snapshot.clock_s - (snapshot.age_s(name, "power_kw") or 0.0)
    draws = (snapshot.value(name, "power_kw") or 0.0) > _ASTRAY * allocation.estimate.noise_kw
    lag_s = allocation.site.control.meter_lag_s
    if not (closed or draws) or sampled_s - state.since_s <= (lag_s if closed else _SLOW_METER * lag_s):
        return reason
    allocation.alert(name, "not_obeying", "was told to switch off, and is still on; check its relay")
    return reasons.RELAY_STUCK


def _as_measured(allocation: Allocation, name: str, reason: Reason) -> Reason:
    snapshot, power = allocation.snapshot, allocation.ranges.get(name)
    if (power_kw := snapshot.value(name, "power_kw")) is None:
        return _unread(allocation, name, reason)
    is_being_stopped = name in allocation.site.machines and reason.protective and not reason.of_power
    if power is None or power is not allocation.forming or is_being_stopped:
        return reason
    if past := _past_a_limit(allocation, name, power_kw):
        return past
    # A dry run shows what would be done, which is not expected to show in the meters.
    return reason if snapshot.dry_run else _by_direction(allocation, power, power_kw, reason)


def _unread(allocation: Allocation, name: str, reason: Reason) -> Reason:
    estimate, snapshot = allocation.estimate, allocation.snapshot
    if estimate.on_grid and name == estimate.forming_unit and not snapshot.dry_run:
        # What the other units cannot balance, the grid does.
        if allocation.overflowing(_ASTRAY * estimate.noise_kw):
            return reasons.PAST_EXPORT_LIMIT
        if allocation.short(_ASTRAY * estimate.noise_kw):
            return reasons.PAST_IMPORT_LIMIT
    return reasons.NO_READING if reason.of_power and snapshot.offers(name, "power_kw") else reason


def _past_a_limit(allocation: Allocation, name: str, power_kw: float) -> Reason | None:
    unit = allocation.site.units[name]
    for limit in unit.excesses(name, allocation.snapshot.value):
        for excess_kw, bound_kw in ((power_kw - limit.high, limit.high), (limit.low - power_kw, limit.low)):
            if excess_kw > max(allocation.estimate.noise_kw, _SLACK * (unit.rating_kw or abs(bound_kw))):
                return limit.reason
    return None


def _by_direction(allocation: Allocation, forming: PowerRange, power_kw: float, reason: Reason) -> Reason:
    if allocation.estimate.dark and reason.of_power:
        return reasons.BLACKOUT
    if not reason.of_power or abs(power_kw - forming.kw) <= _ASTRAY * allocation.estimate.noise_kw:
        return reason
    if forming.name in allocation.site.machines:
        return reasons.FORMING
    if abs(power_kw) < allocation.estimate.noise_kw:
        return reasons.IDLE
    return _GIVING.get(reason, reasons.DEFICIT) if power_kw > 0 else _TAKING.get(reason, reasons.SURPLUS)
