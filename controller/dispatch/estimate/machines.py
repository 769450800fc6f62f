"""The machines as the cycle finds them: reset, locked out, in manual, or running for too long."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from controller.dispatch.decision import Alert
from controller.dispatch.estimate.estimate import NEVER_SEEN, Estimate
from controller.dispatch.estimate.fitness import lock_out_alerts
from controller.dispatch.memory import START_TRIES, UNDER_WAY, MachineState, Phase
from controller.dispatch.snapshot import Snapshot


def with_machines(estimate: Estimate) -> Estimate:
    site, snapshot, memory = estimate[:3]
    states = {name: _found(snapshot, name, memory.machines.get(name, NEVER_SEEN)) for name in site.machines}
    manual = (name for name in states if snapshot.is_only_watched(name) or snapshot.value(name, "auto") == 0)
    locked_out = tuple(name for name, state in states.items() if state.phase is Phase.LOCKED_OUT)
    estimate = estimate._replace(machines=states, manual=frozenset(manual), locked_out=locked_out)
    alerts = (alert for name in states for alert in _alerts(estimate, name))
    return estimate._replace(alerts=(*estimate.alerts, *alerts))


def _found(snapshot: Snapshot, name: str, state: MachineState) -> MachineState:
    if state.phase is Phase.LOCKED_OUT and snapshot.is_ordered(name, "reset"):
        return replace(state, phase=Phase.OFF, since_s=snapshot.clock_s, failures=0, trip_cause=None)
    if state.trip_cause == "" and snapshot.value(name, "fault"):  # it may name its cause only after stopping
        return replace(state, trip_cause=snapshot.causes.get(name, ""))
    return state


def _alerts(estimate: Estimate, name: str) -> Iterator[Alert]:
    snapshot, state = estimate.snapshot, estimate.state(name)
    if state.phase is Phase.LOCKED_OUT and state.trip_cause is not None:
        yield from lock_out_alerts(name, state.trip_cause or "it switched itself off, and gives no cause")
    elif state.phase is Phase.LOCKED_OUT:
        yield Alert(name, "locked_out", f"failed to start or keep running {START_TRIES} times; reset it")
    elif state.failures and state.phase is not Phase.RUNNING:
        yield Alert(name, "failed", "did not start, or stopped without being told to")
    if name in estimate.manual and not snapshot.is_only_watched(name):
        why = f"is unavailable ({cause})" if (cause := snapshot.causes.get(name)) else "is switched to manual"
        yield Alert(name, "manual", f"{why}, and cannot be dispatched")
    longest_s = estimate.site.machines[name].max_run_s
    if longest_s and is_overdue(estimate, name) and not estimate.forms(name):
        yield Alert(name, "long_run", f"has run for more than {longest_s / 3600:g} h")


def run_s(estimate: Estimate, name: str) -> float | None:
    """The length of its present run, if it is under way."""
    state = estimate.state(name)
    return estimate.snapshot.clock_s - state.started_s if state.phase in UNDER_WAY else None


def is_overdue(estimate: Estimate, name: str) -> bool:
    return (run_s(estimate, name) or 0.0) > (estimate.site.machines[name].max_run_s or inf)


def is_spared(estimate: Estimate, backup: str) -> bool:
    """In its quiet hours, or past its longest run, a backup runs only if the load needs it."""
    unit, time_s = estimate.site.backups[backup], estimate.snapshot.time_s
    if unit.quiet_hours is None:
        return is_overdue(estimate, backup)
    # Until the clock is set, any hour may be a quiet one.
    quiet = time_s is None or unit.is_quiet_at(time_s, estimate.site.site.zone)
    return quiet or is_overdue(estimate, backup)
