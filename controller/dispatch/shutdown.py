"""What each unit is left doing when the controller stops."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from controller import reasons
from controller.dispatch.decision import Command, Decision
from controller.dispatch.memory import TOLD_TO_RUN, Memory, Phase
from controller.dispatch.snapshot import Snapshot
from controller.site import Site
from controller.units import BaseUnit, Role
from controller.units.base import Setpoints
from controller.units.battery import bms_limits_kw

_ALIKE = 0.99  # a limit is not rewritten for meter noise
_MUST_STAY_OFF = (  # and a machine's own control might start it
    *(reasons.TRIPPED, reasons.LOCKED_OUT, reasons.FAULT, reasons.TOO_HOT),
    *(reasons.TANK_FAULT, reasons.TANK_HOT, reasons.NO_FUEL, reasons.OUT_OF_SERVICE),
)


def shutdown_decision(site: Site, last: Decision, seen: Snapshot | None = None) -> Decision:
    """Batteries go to 0 and electrolysers off. An island keeps what holds it up; the grid needs nothing."""
    on_grid = last.forming_unit in site.grids
    commands, handed_back = {}, set()
    for name, unit in site.units.items():
        before = last.commands.get(name)
        sent = before.setpoints if before else {}
        # The grid-forming unit is never stopped, whatever the site file says.
        setpoints = sent if name == last.forming_unit else _setpoints(site, unit, sent, on_grid)
        commands[name] = Command(setpoints, reasons.STOPPED, 0.0)
        inhibited = any(reason in _MUST_STAY_OFF for reason in last.inhibits.get(name, ()))
        if name != last.forming_unit and setpoints and not inhibited and _hands_back(site, unit, on_grid):
            handed_back.add(name)
    for name, setpoints in _within_the_forming_range(site, last, seen, commands, handed_back).items():
        commands[name] = commands[name]._replace(setpoints=setpoints)
        handed_back.discard(name)
    return Decision(last.mode, last.forming_unit, commands, handed_back=frozenset(handed_back))


def remember_shutdown(memory: Memory, shutdown: Decision, clock_s: float) -> Memory:
    """So that a machine stopped now still has its rest after a restart."""
    machines = dict(memory.machines)
    for name, state in machines.items():
        if state.phase in TOLD_TO_RUN and shutdown.commands[name].setpoints.get("run") == 0:
            run_s = state.run_s + clock_s - state.started_s
            machines[name] = replace(
                state, phase=Phase.STOPPING, since_s=clock_s, stopped_s=clock_s, run_s=run_s
            )
    connected = {name for name, command in shutdown.commands.items() if command.setpoints.get("connect")}
    loads = {name: state for name, state in memory.loads.items() if name not in connected}
    return replace(memory, machines=machines, loads=loads)


def _setpoints(site: Site, unit: BaseUnit, last: Setpoints, on_grid: bool) -> Setpoints:
    if unit.on_stop == "hold":
        return last
    # On the grid nothing is needed, but for the limits that keep a site within its export limit.
    free = _hands_back(site, unit, on_grid) if unit.role is Role.RENEWABLE else on_grid
    return unit.shutdown_setpoints(last, needed=unit.on_stop == "safe" and not free)


def _within_the_forming_range(
    site: Site,
    last: Decision,
    seen: Snapshot | None,
    shutdown: Mapping[str, Command],
    handed_back: Collection[str],
) -> dict[str, Mapping[str, float]]:
    """The grid-forming unit takes over from the stopped units. `safe` units keep it within its range."""
    if last.forming_unit is None or last.forming_unit not in site.units.keys() & last.commands.keys():
        return {}
    safe = {name for name, unit in site.units.items() if unit.on_stop == "safe"}
    now_kw = dict.fromkeys(site.units, 0.0)  # a reload may have added units since
    now_kw |= {name: command.power_kw for name, command in last.commands.items()}
    stopped = {name for name, command in shutdown.items() if command.setpoints.get("power_setpoint_kw") == 0}
    forming_kw = now_kw[last.forming_unit] + sum(site.units[n].sign * now_kw[n] for n in stopped)
    _, reason, power_kw = last.commands[last.forming_unit]
    least_kw, most_kw = site.units[last.forming_unit].unattended_kw(power_kw, reason)
    if seen and last.forming_unit in seen.readings:
        charge_kw, discharge_kw = bms_limits_kw(last.forming_unit, seen.value)
        least_kw, most_kw = max(least_kw, -charge_kw), min(most_kw, discharge_kw)

    limits_kw = {
        name: limit_kw
        for name in safe.difference(handed_back)
        if (limit_kw := shutdown[name].setpoints.get("power_limit_kw")) is not None
    }
    usable_kw = max(sum(now_kw[name] for name in limits_kw) + forming_kw - least_kw, 0.0)
    too_high = usable_kw < _ALIKE * sum(limits_kw.values())
    changes = _scaled(limits_kw, usable_kw, "power_limit_kw") if too_high else {}
    giving_kw = {name: now_kw[name] for name in safe & stopped & site.batteries.keys() if now_kw[name] > 0}
    if giving_kw and forming_kw > most_kw:  # or a restart would darken the island
        changes |= _scaled(giving_kw, min(forming_kw - most_kw, sum(giving_kw.values())), "power_setpoint_kw")
    return changes


def _scaled(powers_kw: Mapping[str, float], total_kw: float, point: str) -> dict[str, Mapping[str, float]]:
    share = total_kw / sum(powers_kw.values())
    return {name: {point: share * kw} for name, kw in powers_kw.items()}


def _hands_back(site: Site, unit: BaseUnit, on_grid: bool) -> bool:
    """Under `safe`, a set-point of 0 would lock a battery out of its own mode, and a limit is not needed."""
    if unit.on_stop != "safe":
        return unit.on_stop == "release"
    return unit.role is Role.STORAGE or (unit.role is Role.RENEWABLE and on_grid and _may_export_all(site))


def _may_export_all(site: Site) -> bool:
    rated_kw = sum(unit.rated_kw for unit in site.renewables.values())
    return all(grid.export_kw is None or grid.export_kw >= rated_kw for grid in site.grids.values())
