"""Starts from the plan's powers, and makes up the difference in order of what each unit then costs."""

from dataclasses import replace
from math import inf, isclose

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.duties import is_overdue, is_quiet
from controller.dispatch.ladder import (
    CHARGE,
    CURTAIL,
    DISCHARGE,
    DUMP,
    ELECTROLYSE,
    EXPORT,
    FUEL_CELL,
    GENSET,
    IMPORT,
    Ladder,
    Rung,
    settle,
)
from controller.dispatch.lever import TINY_KW, Lever, MachineLever, share
from controller.dispatch.memory import Phase
from controller.dispatch.plan import Plan, PlanStep
from controller.dispatch.strategies import load_following
from controller.site.units import Electrolyser, Genset

_ON_KW = 0.002
_TIE = 0.002  # at nearly equal prices the battery is used before power is bought


def propose(board: Board, plan: Plan | None) -> Ladder:
    step = plan and plan.step_at(board.snapshot.time_s, board.on_grid)
    if not step:
        return load_following.propose(board, None)
    step = _at_present_prices(board, step)
    if step.purpose == reasons.SAVING_FOR_STORM:
        step = replace(step, purpose=_floor_reason(board, step))
    _keep_wishes(board, step)
    wanted = [m for m in board.machines if step.power_kw.get(m.name, 0) > _ON_KW and not _rests(board, m)]
    warming = [machine for machine in wanted if _misses_the_step(board, machine)]
    planned = _take_up(board, step, [machine for machine in wanted if machine not in warming])
    usual, last_resorts = _ladders(board, step)

    settle(board, usual)
    for machine in planned:
        if _is_squeezed_out(board, step, machine):
            machine.switch_off(reasons.IDLE if machine.is_backup else reasons.BELOW_MIN_LOAD)
            settle(board, usual)
    for rung in last_resorts:
        if board.short():
            settle(board, (rung,), starting=True)
            settle(board, usual)
    for machine in warming:
        machine.switch_on(reasons.PLANNED)
    _use_unplanned_surplus(board, step, usual)
    _explain(board, step)
    _save_for_dearer_loads(board, step)
    return usual + last_resorts


def _at_present_prices(board: Board, step: PlanStep) -> PlanStep:
    """The plan may have had to guess them."""
    for name, grid in board.site.grids.items():
        price = board.snapshot.value(name, "price_per_kwh")
        paid = board.snapshot.value(name, "export_price_per_kwh")
        if price is not None:
            paid = price if paid is None else paid
            return replace(step, price_per_kwh=price + grid.fee_per_kwh, export_price_per_kwh=paid)
    return step


def _keep_wishes(board: Board, step: PlanStep) -> None:
    for grid in board.group("grid"):
        if step.export_price_per_kwh < 0:
            grid.prefer(0.0, inf, reasons.NEGATIVE_PRICE)
    if not step.floor_pct:
        return
    for battery in board.group("battery"):
        unit, soc_pct = board.site.batteries[battery.name], board.snapshot.value(battery.name, "soc_pct")
        if soc_pct is not None:
            above_kwh = max(soc_pct - step.floor_pct, 0.0) * unit.capacity_kwh / 100
            most_kw = above_kwh * unit.discharge_efficiency * 3600 / board.snapshot.step_s
            battery.prefer(-inf, most_kw, _floor_reason(board, step))


def _floor_reason(board: Board, step: PlanStep) -> str:
    """A plan's floor is the higher of the storm reserve and an operator's."""
    reserves_pct = (override.value for override in board.snapshot.overrides if override.action == "reserve")
    ordered = any(isclose(pct, step.floor_pct, abs_tol=1e-6) for pct in reserves_pct)
    return reasons.HELD_RESERVE if ordered else reasons.SAVING_FOR_STORM


def _take_up(board: Board, step: PlanStep, machines: list[MachineLever]) -> list[MachineLever]:
    """Set every lever as planned. Gives the machines that run for the plan alone."""
    planned = [machine for machine in machines if not (machine.on or machine.bar)]
    for machine in machines:
        machine.switch_on(reasons.PLANNED)
        if machine.on:
            machine.set(machine.sign * step.power_kw[machine.name], reasons.PLANNED)
    for bus in dict.fromkeys(board.buses.values()):
        batteries = [battery for battery in board.group("battery") if battery.bus is bus]
        share(batteries, sum(step.power_kw.get(battery.name, 0.0) for battery in batteries), reasons.PLANNED)
    for grid in board.group("grid"):
        power_kw = step.power_kw.get(grid.name, 0.0)
        grid.set(power_kw, reasons.PLANNED if power_kw else reasons.IDLE)
    return planned


def _misses_the_step(board: Board, machine: MachineLever) -> bool:
    """A backup that warms up for a whole backtest step is started, but others must carry that step."""
    slow = not board.live and machine.is_backup and machine.unit.warm_up_s >= board.snapshot.step_s
    return slow and machine.state.phase is not Phase.RUNNING


def _rests(board: Board, machine: MachineLever) -> bool:
    """In its quiet hours, or after its longest run, a backup runs for the load and not for the plan."""
    return machine.is_backup and (is_overdue(board, machine) or is_quiet(board, machine))


def _is_squeezed_out(board: Board, step: PlanStep, machine: MachineLever) -> bool:
    """Whether the site is so far off the plan that the machine's least power is still too much."""
    if board.overflowing() if machine.is_backup else board.short():
        return True
    if abs(machine.kw) > machine.unit.min_kw + TINY_KW:
        return False
    lack_kw = sum(lever.kw - step.power_kw.get(lever.name, 0.0) for lever in board.group("battery", "grid"))
    lack_kw -= _spilt_kw(board) - _planned_spill_kw(board, step)
    pushed_kw = step.power_kw[machine.name] - abs(machine.kw)
    return -machine.sign * lack_kw > _ON_KW and pushed_kw - machine.sign * lack_kw > machine.unit.min_kw


def _spilt_kw(board: Board) -> float:
    """What is curtailed or dumped."""
    curtailed_kw = sum(source.high_kw - source.kw for source in board.group("renewable"))
    return curtailed_kw - sum(dump.kw for dump in board.group("dump_load"))


def _planned_spill_kw(board: Board, step: PlanStep) -> float:
    return step.curtailed_kw + sum(step.power_kw.get(name, 0.0) for name in board.site.dump_loads)


def _ladders(board: Board, step: PlanStep) -> tuple[Ladder, Ladder]:
    """The rungs that cost only energy, and those that cost a start or a higher peak. Cheapest first."""
    usual = [(0.0, CURTAIL), (0.0, DUMP)]
    last_resorts = []
    if worth := [(step.worth[n], unit) for n, unit in board.site.batteries.items() if n in step.worth]:
        taking = max(value * unit.charge_efficiency for value, unit in worth)
        giving = max(value / unit.discharge_efficiency + unit.wear_cost_per_kwh for value, unit in worth)
    else:
        taking = giving = 0.0
    cap_kw = inf if step.import_cap_kw is None else step.import_cap_kw
    for grid in board.site.grids.values():
        price, paid = step.price_per_kwh, min(step.export_price_per_kwh, step.price_per_kwh)
        usual += [(paid, EXPORT), (price, IMPORT._replace(high_kw=cap_kw))]
        last_resorts.append((price + grid.peak_price_per_kw, Rung("grid", cap_kw, inf, reasons.NEW_PEAK)))
    usual.append((max(taking * (1 - _TIE), TINY_KW), CHARGE))
    usual.append((max(giving * (1 - _TIE), TINY_KW), DISCHARGE))
    for rung in (ELECTROLYSE, FUEL_CELL, GENSET):
        if prices := [_price(m, step) for m in board.machines if m.unit.kind == rung.group]:
            usual.append((max(min(prices), TINY_KW / 2), rung))
            if rung is not ELECTROLYSE:
                last_resorts.append((min(prices), rung))
    return _by_price(usual), _by_price(last_resorts)


def _by_price(rungs: list[tuple[float, Rung]]) -> Ladder:
    return tuple(rung for _, rung in sorted(rungs, key=lambda priced: priced[0]))


def _price(machine: MachineLever, step: PlanStep) -> float:
    """What one more kWh costs from a machine that runs, or earns in an electrolyser."""
    unit = machine.unit
    if isinstance(unit, Genset):
        return unit.l_per_kwh * unit.fuel_price_per_l
    worth = step.worth.get(unit.tank, 0.0)
    return worth / unit.kwh_per_kg if isinstance(unit, Electrolyser) else worth * unit.kg_per_kwh


def _use_unplanned_surplus(board: Board, step: PlanStep, ladder: Ladder) -> None:
    """Start an electrolyser on power that would be curtailed, beyond what the plan chose to let go."""
    if any(machine.on and machine.is_backup for machine in board.machines):
        return
    for machine in board.electrolysers:
        if not (machine.on or machine.bar):
            unused_kw = _spilt_kw(board)
            if unused_kw - _planned_spill_kw(board, step) > max(machine.unit.min_kw, _ON_KW):
                machine.switch_on(reasons.SURPLUS)
                machine.set(-unused_kw, reasons.SURPLUS)
                settle(board, ladder)


def _explain(board: Board, step: PlanStep) -> None:
    """Where power is bought or burnt while a battery charges or holds back, say what that is for."""
    payers = [lever for lever in board.group("grid", "fuel_cell", "genset") if lever.kw > _ON_KW]
    for battery in board.group("battery"):
        if _is_unbound(step, battery):
            battery.reason = _battery_reason(board, step, battery, paying=bool(payers))
    saving = any(battery.reason == step.purpose for battery in board.group("battery"))
    for payer in payers:
        if saving and payer.reason in (reasons.PLANNED, reasons.DEFICIT):
            payer.reason = step.purpose


def _is_unbound(step: PlanStep, battery: Lever) -> bool:
    """Whether no limit explains its power. Noise pushes one that is planned at its rating against that."""
    if battery.reason == reasons.RATING:
        return abs(battery.kw - step.power_kw.get(battery.name, 0.0)) < _ON_KW
    return battery.reason in (reasons.PLANNED, reasons.SURPLUS, reasons.DEFICIT, reasons.IDLE)


def _battery_reason(board: Board, step: PlanStep, battery: Lever, *, paying: bool) -> str:
    if battery.kw > _ON_KW:
        grids = board.group("grid")
        if any(grid.kw < -_ON_KW for grid in grids):
            return reasons.SELLING
        capped = any(abs(grid.kw - (step.import_cap_kw or inf)) < _ON_KW for grid in grids)
        return reasons.PEAK if capped else reasons.DEFICIT
    charging = battery.kw < -_ON_KW
    if paying and (charging or battery.high_kw > _ON_KW):
        return step.purpose
    return reasons.SURPLUS if charging else reasons.IDLE


def _save_for_dearer_loads(board: Board, step: PlanStep) -> None:
    """Hold back as much discharge as the loads that the plan sheds are drawing, and no more."""
    spared_kw = sum(board.demand_kw.get(name, 0.0) for name in step.shed) - max(board.gap_kw(board.ac), 0.0)
    if spared_kw <= 0:
        return
    for battery in board.group("battery"):
        held_kw = min(max(battery.kw, 0.0), spared_kw)
        battery.narrow(-inf, max(battery.kw, 0.0) - held_kw, reasons.SAVING_FOR_LOADS)
        spared_kw -= held_kw
