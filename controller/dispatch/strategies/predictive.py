"""Starts from the plan's powers, and makes up the difference in order of what each unit then costs."""

from dataclasses import replace
from math import inf

from controller import reasons
from controller.dispatch.allocate import TINY_KW, Allocation, Machine, MeritOrder, PowerRange, settle
from controller.dispatch.allocate.merit import (
    CHARGE,
    CURTAIL,
    DISCHARGE,
    DUMP,
    ELECTROLYSE,
    EXPORT,
    FUEL_CELL,
    GENSET,
    IMPORT,
    Tier,
    share,
)
from controller.dispatch.estimate.machines import is_spared
from controller.dispatch.memory import Phase
from controller.dispatch.plan import PlanStep
from controller.dispatch.rules.plan import floor_reason
from controller.dispatch.strategies import load_following
from controller.reasons import Reason
from controller.units import Role

_ON_KW = 0.002
_TIE = 0.002  # at nearly equal prices the battery is used before power is bought


def propose(allocation: Allocation) -> MeritOrder:
    estimate = allocation.estimate
    if (step := estimate.planned) is None:
        return load_following.propose(allocation)
    if step.purpose is reasons.SAVING_FOR_STORM:
        step = replace(step, purpose=floor_reason(estimate, step))
    asked_for = (m for m in allocation.machines if step.power_kw.get(m.name, 0) > _ON_KW)
    wanted = [m for m in asked_for if not (m.is_backup and is_spared(estimate, m.name))]
    # A backup that warms up for a whole backtest step is started, but others must carry that step.
    warming = [m for m in wanted if m.name in estimate.slow_starters and m.state.phase is not Phase.RUNNING]
    planned = _take_up(allocation, step, [machine for machine in wanted if machine not in warming])
    usual, last_resorts = _merit_orders(allocation, step)

    settle(allocation, usual)
    for machine in planned:
        if _is_squeezed_out(allocation, step, machine):
            machine.switch_off(reasons.IDLE if machine.is_backup else reasons.BELOW_MIN_LOAD)
            settle(allocation, usual)
    for tier in last_resorts:
        if allocation.short():
            settle(allocation, (tier,), starting=True)
            settle(allocation, usual)
    for machine in warming:
        machine.switch_on(reasons.PLANNED)
    _use_unplanned_surplus(allocation, step, usual)
    _explain(allocation, step)
    return usual + last_resorts


def _take_up(allocation: Allocation, step: PlanStep, machines: list[Machine]) -> list[Machine]:
    """Set every unit as planned. Gives the machines that run for the plan alone."""
    planned = [machine for machine in machines if machine.available and not machine.on]
    for machine in machines:
        machine.switch_on(reasons.PLANNED)
        if machine.on:
            machine.set(machine.sign * step.power_kw[machine.name], reasons.PLANNED)
    for bus in dict.fromkeys(allocation.buses.values()):
        batteries = [battery for battery in allocation.group(Role.STORAGE) if battery.bus is bus]
        share(
            allocation,
            batteries,
            sum(step.power_kw.get(battery.name, 0.0) for battery in batteries),
            reasons.PLANNED,
        )
    for grid in allocation.group(Role.GRID):
        power_kw = step.power_kw.get(grid.name, 0.0)
        grid.set(power_kw, reasons.PLANNED if power_kw else reasons.IDLE)
    return planned


def _is_squeezed_out(allocation: Allocation, step: PlanStep, machine: Machine) -> bool:
    """Whether the site is so far off the plan that the machine's least power is still too much."""
    if allocation.overflowing() if machine.is_backup else allocation.short():
        return True
    if abs(machine.kw) > machine.unit.min_kw + TINY_KW:
        return False
    lack_kw = sum(
        power.kw - step.power_kw.get(power.name, 0.0) for power in allocation.group(Role.STORAGE, Role.GRID)
    )
    lack_kw -= _spilt_kw(allocation) - _planned_spill_kw(allocation, step)
    pushed_kw = step.power_kw[machine.name] - abs(machine.kw)
    return -machine.sign * lack_kw > _ON_KW and pushed_kw - machine.sign * lack_kw > machine.unit.min_kw


def _spilt_kw(allocation: Allocation) -> float:
    """What is curtailed or dumped."""
    curtailed_kw = sum(source.high_kw - source.kw for source in allocation.group(Role.RENEWABLE))
    return curtailed_kw - sum(dump.kw for dump in allocation.group(Role.DUMP))


def _planned_spill_kw(allocation: Allocation, step: PlanStep) -> float:
    return step.curtailed_kw + sum(step.power_kw.get(dump.name, 0.0) for dump in allocation.group(Role.DUMP))


def _merit_orders(allocation: Allocation, step: PlanStep) -> tuple[MeritOrder, MeritOrder]:
    """The tiers that cost only energy, and those that cost a start or a higher peak. Cheapest first."""
    usual = [(0.0, CURTAIL), (0.0, DUMP)]
    last_resorts = []
    if worth := [(step.worth[n], unit) for n, unit in allocation.site.batteries.items() if n in step.worth]:
        taking = max(value * unit.charge_efficiency for value, unit in worth)
        giving = max(value / unit.discharge_efficiency + unit.wear_cost_per_kwh for value, unit in worth)
    else:
        taking = giving = 0.0
    cap_kw = inf if step.import_cap_kw is None else step.import_cap_kw
    for grid in allocation.site.grids.values():
        price, paid = step.price_per_kwh, min(step.export_price_per_kwh, step.price_per_kwh)
        usual += [(paid, EXPORT), (price, IMPORT._replace(high_kw=cap_kw))]
        last_resorts.append((price + grid.peak_price_per_kw, Tier(Role.GRID, cap_kw, inf, reasons.NEW_PEAK)))
    usual.append((max(taking * (1 - _TIE), TINY_KW), CHARGE))
    usual.append((max(giving * (1 - _TIE), TINY_KW), DISCHARGE))
    for tier in (ELECTROLYSE, FUEL_CELL, GENSET):
        if prices := [
            m.unit.marginal_price(step.worth) for m in allocation.machines if m.unit.role is tier.role
        ]:
            usual.append((max(min(prices), TINY_KW / 2), tier))
            if tier is not ELECTROLYSE:
                last_resorts.append((min(prices), tier))
    return _by_price(usual), _by_price(last_resorts)


def _by_price(tiers: list[tuple[float, Tier]]) -> MeritOrder:
    return tuple(tier for _, tier in sorted(tiers, key=lambda priced: priced[0]))


def _use_unplanned_surplus(allocation: Allocation, step: PlanStep, order: MeritOrder) -> None:
    """Start an electrolyser on power that would be curtailed, beyond what the plan chose to let go."""
    if any(machine.on and machine.is_backup for machine in allocation.machines):
        return
    for machine in allocation.electrolysers:
        if machine.available and not machine.on:
            unused_kw = _spilt_kw(allocation)
            if unused_kw - _planned_spill_kw(allocation, step) > max(machine.unit.min_kw, _ON_KW):
                machine.switch_on(reasons.SURPLUS)
                machine.set(-unused_kw, reasons.SURPLUS)
                settle(allocation, order)


def _explain(allocation: Allocation, step: PlanStep) -> None:
    """Where power is bought or burnt while a battery charges or holds back, say what that is for."""
    payers = [
        power for power in allocation.group(Role.GRID, Role.FUEL_CELL, Role.GENSET) if power.kw > _ON_KW
    ]
    for battery in allocation.group(Role.STORAGE):
        if _is_unbound(step, battery):
            battery.explain(_battery_reason(allocation, step, battery, paying=bool(payers)))
    saving = any(battery.reason is step.purpose for battery in allocation.group(Role.STORAGE))
    for payer in payers:
        if saving and payer.reason in (reasons.PLANNED, reasons.DEFICIT):
            payer.explain(step.purpose)


def _is_unbound(step: PlanStep, battery: PowerRange) -> bool:
    """Whether no limit explains its power. Noise pushes one that is planned at its rating against that."""
    if battery.reason is reasons.RATING:
        return abs(battery.kw - step.power_kw.get(battery.name, 0.0)) < _ON_KW
    return battery.reason in (reasons.PLANNED, reasons.SURPLUS, reasons.DEFICIT, reasons.IDLE)


def _battery_reason(allocation: Allocation, step: PlanStep, battery: PowerRange, *, paying: bool) -> Reason:
    if battery.kw > _ON_KW:
        grids = allocation.group(Role.GRID)
        if any(grid.kw < -_ON_KW for grid in grids):
            return reasons.SELLING
        capped = any(abs(grid.kw - (step.import_cap_kw or inf)) < _ON_KW for grid in grids)
        return reasons.PEAK if capped else reasons.DEFICIT
    charging = battery.kw < -_ON_KW
    if paying and (charging or battery.high_kw > _ON_KW):
        return step.purpose
    return reasons.SURPLUS if charging else reasons.IDLE
