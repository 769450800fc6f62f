"""Which units may not run, and which cannot be steered for lack of a reading."""

from collections.abc import Iterable

from controller import reasons
from controller.dispatch.decision import Alert
from controller.dispatch.estimate.estimate import Estimate
from controller.dispatch.memory import Memory, Phase
from controller.dispatch.snapshot import Snapshot
from controller.reasons import Reason
from controller.site import Site

COOLED_C = 5.0


def unfitness(site: Site, snapshot: Snapshot, memory: Memory, name: str) -> Reason | None:
    """Why a unit may not run, if so. Protection, the plan and the choice of forming unit all ask this."""
    unit = site.units[name]
    if not snapshot.averaged:  # a backtest has no faults and no temperatures
        if snapshot.value(name, "fault"):
            return reasons.FAULT
        if _is_too_hot(snapshot, memory, name, getattr(unit, "max_temperature_c", None)):
            return reasons.TOO_HOT
        user = site.tank_users.get(name)
        if user and (cause := unfitness(site, snapshot, memory, user.tank)):
            return reasons.TANK_FAULT if cause is reasons.FAULT else reasons.TANK_HOT
    return unit.unfitness(name, snapshot.value)


def _is_too_hot(snapshot: Snapshot, memory: Memory, name: str, max_temperature_c: float | None) -> bool:
    """A machine that stands must have cooled well below its limit, or it would trip again at once."""
    if max_temperature_c is None or (temperature_c := snapshot.value(name, "temperature_c")) is None:
        return False
    state = memory.machines.get(name)
    standing = state is not None and state.phase in (Phase.STOPPING, Phase.OFF)
    return temperature_c > max_temperature_c - (COOLED_C if standing else 0.0)


def steered_units(site: Site) -> tuple[str, ...]:
    return *site.always_on, *site.machines


def find_unfit(estimate: Estimate, names: Iterable[str]) -> dict[str, Reason]:
    site, snapshot, memory = estimate[:3]
    return {name: cause for name in names if (cause := unfitness(site, snapshot, memory, name))}


def with_unknown(estimate: Estimate) -> Estimate:
    site, value = estimate.site, estimate.snapshot.value
    return estimate._replace(
        unknown={name: lack for name in site.derived(steered_units) if (lack := _lack(estimate, name))},
        unknown_tanks=frozenset(name for name, tank in site.tanks.items() if tank.level(name, value) is None),
    )


def _lack(estimate: Estimate, name: str) -> Reason | None:
    snapshot, stores = estimate.snapshot, name in estimate.site.batteries
    if stores and snapshot.value(name, "soc_pct") is None:
        return reasons.NO_SOC
    if snapshot.value(name, "power_kw") is None and name != estimate.forming_unit:
        return reasons.NO_READING
    for point in ("charge_limit_kw", "discharge_limit_kw") if stores else ():
        if snapshot.value(name, point) is None and snapshot.offers(name, point):
            return reasons.NO_LIMIT
    return None


def lock_out_alerts(name: str, cause: str) -> tuple[Alert, Alert]:
    """For a machine or a relay that has tripped, and waits for an operator."""
    what = f"has tripped: {cause}"
    return Alert(name, "fault", what), Alert(name, "locked_out", f"{what}; mend the cause, then reset it")
