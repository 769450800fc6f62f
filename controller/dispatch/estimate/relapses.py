"""Counts the faults of units that need no reset. If one keeps coming back, our set-point may cause it."""

from controller.dispatch.decision import Alert
from controller.dispatch.estimate.estimate import Estimate
from controller.dispatch.memory import Relapse

_RESTS_S = (0.0, 30.0, 300.0)  # after the first fault, the second, and each later one
_FORGET_S = 900.0


def with_relapses(estimate: Estimate) -> Estimate:
    now_s, relapses = estimate.snapshot.clock_s, {}
    for name in estimate.site.always_on:
        before = estimate.memory.relapses.get(name)
        if estimate.snapshot.value(name, "fault"):
            still = before is not None and before.cleared_s is None
            relapses[name] = Relapse((before.faults if before else 0) + (not still))
        elif before:
            cleared_s = now_s if before.cleared_s is None else before.cleared_s
            if now_s - cleared_s < _FORGET_S:
                relapses[name] = Relapse(before.faults, cleared_s)
    alerts = (
        Alert(
            name, "fault", f"has had {relapse.faults} faults in a row, and rests for {_rest_s(relapse):g} s"
        )
        for name, relapse in relapses.items()
        if must_rest(estimate, name, relapse)
    )
    return estimate._replace(relapses=relapses, alerts=(*estimate.alerts, *alerts))


def must_rest(estimate: Estimate, name: str, relapse: Relapse) -> bool:
    snapshot = estimate.snapshot
    if relapse.cleared_s is None or name == estimate.forming_unit or name in snapshot.uncontrollable:
        return False
    return snapshot.clock_s - relapse.cleared_s < _rest_s(relapse)


def _rest_s(relapse: Relapse) -> float:
    return _RESTS_S[min(relapse.faults, len(_RESTS_S)) - 1]
