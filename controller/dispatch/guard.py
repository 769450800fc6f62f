"""The guard: each unit's lever is made here, with the range that is safe and no more."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.decision import Mode
from controller.dispatch.former import bms_limits_kw, is_out_of_fuel, is_too_hot
from controller.dispatch.lever import Lever, MachineLever
from controller.dispatch.memory import MachineState
from controller.dispatch.renewables import add_renewables
from controller.site.units import Battery, Electrolyser, FuelCell, Genset

_NEVER_SEEN = MachineState()
_LEAST_KW = 0.002


def add_levers(board: Board, mode: Mode) -> None:
    site, snapshot = board.site, board.snapshot
    add_renewables(board)
    for name, battery in site.batteries.items():
        board.add("battery", _battery(board, name, battery))
    for name, grid in site.grids.items():
        export_kw = inf if grid.export_kw is None else grid.export_kw
        import_kw = inf if grid.import_kw is None else grid.import_kw
        lever = Lever(name, board.ac, -export_kw, reasons.EXPORT_LIMIT, import_kw, reasons.IMPORT_LIMIT)
        if not board.on_grid:
            lever.fix(0.0, reasons.DISCONNECTED)
        board.add("grid", lever)
    for name, dump in site.dump_loads.items():
        lever = Lever(name, board.buses[dump.bus], -dump.rated_kw, reasons.RATING, 0.0, reasons.IDLE)
        unread = board.live and snapshot.value(name, "power_kw") is None
        if trouble := reasons.NO_READING if unread else _trouble(board, name, None):
            lever.narrow(0.0, 0.0, trouble)
        board.add("dump_load", lever)
    for name, unit in site.machines.items():
        machine = MachineLever(
            name, board.buses[unit.bus], unit, board.memory.machines.get(name, _NEVER_SEEN)
        )
        _guard_machine(board, machine)
        board.add(unit.kind, machine)
        board.machines.append(machine)
    if mode is Mode.BLACKOUT or mode is Mode.FAIL_SAFE:
        _stand_down(board, mode)
    for lever in board.group("battery", "dump_load") if snapshot.deaf else ():
        if lever.name in snapshot.deaf and lever.name != board.former:
            power_kw = snapshot.value(lever.name, "power_kw") or 0.0
            sign = 1.0 if lever.name in site.batteries else -1.0
            last_kw = sign * board.memory.asked_kw.get(lever.name, 0.0)
            lever.asked_kw = max(lever.low_kw, min(last_kw, lever.high_kw))
            lever.fix(sign * power_kw, reasons.DEAF)


def _trouble(board: Board, name: str, max_temperature_c: float | None) -> str:
    """Why this unit must rest, if it must."""
    if not board.live:
        return ""
    snapshot = board.snapshot
    if snapshot.value(name, "fault"):
        return reasons.FAULT
    if is_too_hot(board, name, max_temperature_c):
        board.alert(name, "too_hot", f"is too hot; its limit is {max_temperature_c:g} °C")
        return reasons.TOO_HOT
    return ""


def _battery(board: Board, name: str, unit: Battery) -> Lever:
    snapshot, forming = board.snapshot, name == board.former
    lever = Lever(
        name, board.buses[unit.bus], -unit.charge_kw, reasons.RATING, unit.discharge_kw, reasons.RATING
    )
    soc_pct = snapshot.value(name, "soc_pct")
    if soc_pct is not None:
        step_h = snapshot.step_s / 3600
        if unit.self_discharge_pct_per_h:
            soc_pct *= (1 - unit.self_discharge_pct_per_h / 100) ** step_h
        lever.stored_kwh = max(soc_pct - unit.min_soc_pct, 0.0) * unit.capacity_kwh / 100
        lever.room_kwh = max(unit.max_soc_pct - soc_pct, 0.0) * unit.capacity_kwh / 100
        if (most_kw := lever.stored_kwh * unit.discharge_efficiency / step_h) < lever.high_kw:
            lever.high_kw, lever.high_reason = most_kw, reasons.EMPTY
        if (most_kw := lever.room_kwh / unit.charge_efficiency / step_h) < -lever.low_kw:
            lever.low_kw, lever.low_reason = -most_kw, reasons.FULL
    if board.live:
        charge_kw, discharge_kw = bms_limits_kw(snapshot, name)
        lever.narrow(-charge_kw, inf, reasons.BMS_CHARGE)
        lever.narrow(-inf, discharge_kw, reasons.BMS_DISCHARGE)
        if trouble := _trouble(board, name, unit.max_temperature_c):
            lever.narrow(0.0, 0.0, trouble)
    if unknown := _unknown(board, name, soc_pct):
        # The former carries the load whatever we know of it: relieve it, but darken nobody for it.
        (lever.prefer if forming else lever.narrow)(0.0, 0.0, unknown)
    return lever


def _unknown(board: Board, name: str, soc_pct: float | None) -> str:
    snapshot = board.snapshot
    if soc_pct is None:
        return reasons.NO_SOC
    if not board.live:
        return ""
    if snapshot.value(name, "power_kw") is None and name != board.former:
        return reasons.NO_READING
    for point in ("charge_limit_kw", "discharge_limit_kw"):
        if snapshot.value(name, point) is None and snapshot.offers(name, point):
            return reasons.NO_LIMIT
    return ""


def _guard_machine(board: Board, machine: MachineLever) -> None:
    unit, snapshot = machine.unit, board.snapshot
    if trouble := _trouble(board, machine.name, unit.max_temperature_c):
        machine.forbid(trouble, trip=True)
    if not isinstance(unit, Genset):
        _guard_tank(board, machine, unit)
    elif is_out_of_fuel(snapshot, machine.name, unit):
        machine.forbid(reasons.NO_FUEL, trip=True)


def tank_level_kg(board: Board, name: str) -> float | None:
    """From its mass, or else from its pressure."""
    tank, mass_kg = board.site.tanks[name], board.snapshot.value(name, "mass_kg")
    if mass_kg is not None or tank.full_pressure_bar is None:
        return mass_kg
    pressure_bar = board.snapshot.value(name, "pressure_bar")
    return None if pressure_bar is None else tank.mass_at_kg(pressure_bar)


def _guard_tank(board: Board, machine: MachineLever, unit: Electrolyser | FuelCell) -> None:
    tank, level_kg = board.site.tanks[unit.tank], tank_level_kg(board, unit.tank)
    if trouble := _trouble(board, unit.tank, tank.max_temperature_c):
        machine.forbid(reasons.TANK_HOT if trouble == reasons.TOO_HOT else reasons.TANK_FAULT, trip=True)
    if level_kg is None:
        # Overfilling is a danger; a fuel cell that runs dry merely stops.
        machine.forbid(reasons.NO_LEVEL, trip=machine.sign < 0)
        return
    # Machines on one tank split what is left in it by rating, so together they cannot overrun it.
    portion_per_h = board.site.tank_shares[machine.name] * 3600 / board.snapshot.step_s
    if isinstance(unit, Electrolyser):
        most_kw, reason = (tank.capacity_kg - level_kg) * portion_per_h * unit.kwh_per_kg, reasons.TANK_FULL
        if tank.full_pressure_bar is not None:
            pressure_bar = board.snapshot.value(unit.tank, "pressure_bar")
            most_kw = 0.0 if pressure_bar is not None and pressure_bar >= tank.full_pressure_bar else most_kw
    else:
        kg_per_h = (level_kg - tank.min_kg) * portion_per_h - unit.idle_kg_per_h
        most_kw, reason = kg_per_h / unit.kg_per_kwh, reasons.TANK_LOW
    if most_kw < machine.most_kw:
        if most_kw < unit.min_kw or most_kw < _LEAST_KW:
            machine.forbid(reason, trip=True)
        else:
            machine.most_kw, machine.most_reason = most_kw, reason


def _stand_down(board: Board, mode: Mode) -> None:
    """With a dead bus or an unknown demand, only what keeps the lights on may run."""
    reason = reasons.BLACKOUT if mode is Mode.BLACKOUT else reasons.FAIL_SAFE
    for lever in board.group("battery", "dump_load"):
        if lever.name != board.former:
            lever.narrow(0.0, 0.0, reason)
    for machine in board.machines:
        if machine.sign < 0:
            machine.forbid(reason, trip=True)
        elif machine.name != board.former and (mode is Mode.BLACKOUT or board.on_grid):
            machine.forbid(reason)
