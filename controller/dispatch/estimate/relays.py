"""Notices a load's relay or the grid's breaker that has opened by itself, and keeps us from fighting it.

A tripped relay is sent nothing, so whoever mends it can also close it by hand. One that has only lost
its supply is told to close again, which the drivers never do by themselves.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from controller.dispatch.decision import Alert, Command
from controller.dispatch.estimate.estimate import Estimate
from controller.dispatch.estimate.fitness import lock_out_alerts
from controller.dispatch.estimate.loads import CONNECTED, backed_off_s
from controller.dispatch.memory import Contact, LoadState, Relay


class _Sort(NamedTuple):
    retry_waits_s: tuple[float, ...]
    closing_s: float  # to close, and to say so


_LOAD = _Sort((30.0, 300.0), 5.0)
_BREAKER = _Sort((), 120.0)  # it may have to synchronise
_ANSWER_S = 3.0  # a device that has said nothing for this long since a command may have missed it
_OUTAGE_SHOWS_S = 5.0  # a contact may be seen to drop before the supply that held it is seen lost
_MOST_REPEATS = 2  # of a command that may have been missed
_PROVEN_S = 3600.0  # closed for this long, earlier trips are forgotten
_DRAWING_KW = 0.01


class _Seen(NamedTuple):
    """What one cycle shows of a relay."""

    now_s: float
    sampled_s: float
    contact: bool | None  # whether it reads as closed
    has_contact: bool  # or else that is told by its fault
    fault: bool
    cause: str
    drawing: bool | None
    outage: bool  # a loss of supply would explain that it is open
    last_kw: float

    @property
    def closed(self) -> bool | None:
        """Many a contact only echoes its command, so a fault with no power outweighs it."""
        if self.drawing and not self.has_contact:
            return True
        if self.fault and not (self.drawing or (self.contact and self.drawing is None)):
            return False
        return self.contact


def with_breaker(estimate: Estimate) -> Estimate:
    for name in estimate.site.grids:
        outage = not estimate.snapshot.value(name, "mains_ok")
        estimate = _with_relays(estimate, [name], _BREAKER, outage=outage)
    return estimate


def with_loads(estimate: Estimate) -> Estimate:
    """A load that dropped out or tripped returns as a shed one does: in turn, when there is room."""
    estimate = _with_relays(estimate, estimate.site.loads, _LOAD, outage=estimate.supply_was_lost)
    loads = dict(estimate.memory.loads)
    for name, before in estimate.memory.relays.items():
        relay = estimate.relays.get(name, before)
        opened = relay.contact is Contact.OPEN and before.contact is not Contact.OPEN
        if opened and name in estimate.site.loads:
            wait_s = backed_off_s(estimate, loads.get(name, CONNECTED))
            loads[name] = LoadState(True, estimate.snapshot.clock_s, relay.last_kw, wait_s, queued=True)
    return estimate._replace(loads=loads)


def _with_relays(estimate: Estimate, names: Iterable[str], sort: _Sort, *, outage: bool) -> Estimate:
    snapshot, doubt_s = estimate.snapshot, max(_OUTAGE_SHOWS_S, estimate.snapshot.step_s)
    relays = {
        name: _advance(estimate, name, sort, _see(estimate, name, outage), doubt_s)
        for name in names
        if snapshot.takes(name, "connect") and not snapshot.dry_run
    }
    tripped = {name: relay for name, relay in relays.items() if relay.contact is Contact.TRIPPED}
    alerts = (
        alert
        for name, relay in tripped.items()
        if relay.reported or snapshot.clock_s - relay.since_s >= doubt_s
        for alert in _alerts(name, relay, sort)
    )
    return estimate._replace(
        relays={**estimate.relays, **relays},
        tripped=estimate.tripped.union(tripped),
        alerts=(*estimate.alerts, *alerts),
    )


def remember_relays(estimate: Estimate, commands: Mapping[str, Command]) -> dict[str, Relay]:
    """The relays as this cycle's commands leave them."""
    relays, now_s = dict(estimate.relays), estimate.snapshot.clock_s
    for name, relay in estimate.relays.items():
        told = commands[name].setpoints.get("connect")
        if told == 0 and relay.contact is not Contact.OPEN:
            relays[name] = _enter(relay, Contact.OPEN, now_s)
        elif told and relay.contact is Contact.OPEN:
            relays[name] = _enter(relay, Contact.CLOSING, now_s)
    return relays


def _advance(estimate: Estimate, name: str, sort: _Sort, seen: _Seen, doubt_s: float) -> Relay:
    snapshot, relay = estimate.snapshot, estimate.memory.relays.get(name)
    if relay is None:
        relay = _trip(Relay(), seen) if seen.fault and seen.closed is False else Relay()
    match relay.contact:
        case Contact.CLOSING if name in snapshot.withheld:
            relay = _enter(relay, Contact.CLOSING, seen.now_s)
        case Contact.CLOSING:
            relay = _closing(relay, seen, sort)
        case Contact.CLOSED:
            relay = _closed(relay, seen)
        case Contact.UNSEEN:
            relay = _unseen(relay, seen)
        case Contact.TRIPPED if snapshot.is_ordered(name, "reset"):
            relay = Relay(since_s=seen.now_s, last_kw=relay.last_kw)
        case Contact.TRIPPED:
            relay = _tripped(relay, seen, sort, doubt_s)
    return relay


def _see(estimate: Estimate, name: str, outage: bool) -> _Seen:
    snapshot = estimate.snapshot
    fault = snapshot.value(name, "fault")
    if snapshot.offers(name, "connected"):
        point, contact = "connected", snapshot.value(name, "connected")
    else:  # with no contact to read, only a fault shows that it is open
        point, contact = "fault", None if fault is None else 1 - fault
    return _Seen(
        now_s=snapshot.clock_s,
        sampled_s=snapshot.clock_s - (snapshot.age_s(name, point) or 0.0),
        contact=None if contact is None else bool(contact),
        has_contact=point == "connected",
        fault=bool(fault),
        cause=snapshot.causes.get(name, ""),
        drawing=_is_drawing(estimate, name),
        outage=outage and not fault,
        last_kw=estimate.memory.demand.last_live_kw.get(name, 0.0),
    )


def _is_drawing(estimate: Estimate, name: str) -> bool | None:
    if (power_kw := estimate.snapshot.value(name, "power_kw")) is None:
        return None
    if name in estimate.site.grids:  # it is often steered to 0, so only a flow shows anything
        return abs(power_kw) > estimate.noise_kw or None
    return power_kw > _DRAWING_KW


def _closing(relay: Relay, seen: _Seen, sort: _Sort) -> Relay:
    if seen.closed is None or seen.sampled_s < relay.since_s:
        silent = seen.now_s - relay.since_s > _ANSWER_S
        return _enter(relay, Contact.UNSEEN, seen.now_s) if silent else relay
    if seen.closed:
        return _enter(replace(relay, repeats=0), Contact.CLOSED, seen.now_s)
    # It may have closed and tripped between two polls.
    if seen.sampled_s - relay.since_s < (_LOAD if seen.fault else sort).closing_s:
        return relay
    return _ask_again(relay, seen) if seen.outage else _trip(relay, seen)


def _closed(relay: Relay, seen: _Seen) -> Relay:
    if seen.closed is None:
        return _enter(replace(relay, last_kw=seen.last_kw), Contact.UNSEEN, seen.now_s)
    if not seen.closed:
        return _ask_again(replace(relay, last_kw=seen.last_kw), seen) if seen.outage else _trip(relay, seen)
    return replace(relay, trips=0) if relay.trips and seen.now_s - relay.since_s >= _PROVEN_S else relay


def _unseen(relay: Relay, seen: _Seen) -> Relay:
    """A device that comes back open, and reports no fault, has most likely restarted."""
    if seen.closed is None or seen.sampled_s < relay.since_s:
        return relay
    if seen.closed:
        return _enter(replace(relay, repeats=0), Contact.CLOSED, seen.now_s)
    return _trip(relay, seen) if seen.fault else _ask_again(relay, seen)


def _tripped(relay: Relay, seen: _Seen, sort: _Sort, doubt_s: float) -> Relay:
    waited_s, waits_s = seen.now_s - relay.since_s, sort.retry_waits_s[relay.trips - 1 :]
    if seen.outage and seen.contact is not None and not relay.reported and waited_s <= doubt_s:
        return _enter(replace(relay, trips=relay.trips - 1), Contact.OPEN, seen.now_s)
    if seen.closed and (relay.seen_open or seen.drawing):  # someone else has closed it
        return _enter(relay, Contact.CLOSED, seen.now_s)
    if waits_s and waited_s >= waits_s[0] and waited_s > doubt_s:
        return _enter(relay, Contact.OPEN, seen.now_s)
    late_word = seen.fault and (not relay.reported or seen.cause not in ("", relay.cause))
    return replace(relay, reported=True, cause=seen.cause) if late_word else relay


def _enter(relay: Relay, contact: Contact, now_s: float) -> Relay:
    return replace(relay, contact=contact, since_s=now_s)


def _ask_again(relay: Relay, seen: _Seen) -> Relay:
    if relay.repeats >= _MOST_REPEATS:
        return _trip(relay, seen)
    return _enter(replace(relay, repeats=relay.repeats + 1), Contact.OPEN, seen.now_s)


def _trip(relay: Relay, seen: _Seen) -> Relay:
    return Relay(
        Contact.TRIPPED,
        since_s=seen.now_s,
        trips=relay.trips + 1,
        repeats=relay.repeats,
        reported=seen.fault,
        cause=seen.cause,
        seen_open=seen.has_contact and seen.contact is False,
        last_kw=seen.last_kw if relay.contact is Contact.CLOSED else relay.last_kw,
    )


def _alerts(name: str, relay: Relay, sort: _Sort) -> Iterable[Alert]:
    unexplained = "it is open though it should be closed, and gives no cause"
    cause = relay.cause or ("it reports a fault" if relay.reported else unexplained)
    if waits_s := sort.retry_waits_s[relay.trips - 1 :]:
        return [Alert(name, "fault", f"has tripped: {cause}; it is tried again after {waits_s[0]:g} s")]
    return lock_out_alerts(name, cause)
