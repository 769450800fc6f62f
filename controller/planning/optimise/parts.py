"""What each kind of unit adds to the programme."""

from math import inf
from typing import NamedTuple

import numpy as np

from controller import units
from controller.models.arrays import Floats
from controller.planning.optimise.grid import add_grid
from controller.planning.optimise.model import Model, Switch
from controller.planning.optimise.targets import Floor
from controller.planning.optimise.terms import NEAR_PCT, kwh_per_kg

AnyMachine = units.Electrolyser | units.FuelCell | units.Genset


class Rates(NamedTuple):
    """What a machine uses for each running hour and for each kWh. An electrolyser's hydrogen is negative."""

    cost_per_h: float = 0.0
    cost_per_kwh: float = 0.0
    kg_per_h: float = 0.0
    kg_per_kwh: float = 0.0

    @property
    def idles(self) -> bool:
        return bool(self.cost_per_h or self.kg_per_h)


def add_units(model: Model, floor: Floor | None = None) -> None:
    site, state = model.site, model.state
    for name, tank in site.tanks.items():
        if name in state.levels:
            _tank(model, name, tank)
    for name, unit in site.units.items():
        bus = model.bus_of(name)
        match unit:
            case units.Battery() if name in state.levels:
                _battery(model, name, unit)
                if floor and floor.pct.any():
                    target_kwh = np.minimum(floor.pct, unit.max_soc_pct) * unit.capacity_kwh / 100
                    _charge_target(model, name, 1.0, target_kwh, floor.price)
            case units.Electrolyser() | units.FuelCell() | units.Genset() if name in state.machines:
                _machine(model, name, unit)
            case units.Load():
                shed = model.power(bus, 1.0, model.terms.shed_prices[name], model.given_kw[name])
                model.flows[name] = [(shed[model.path], -1.0)]
            case units.DumpLoad():
                dumped = model.power(bus, -1.0, 0.0, unit.rated_kw)
                model.flows[name] = [(dumped[model.path], 1.0)]
            case units.Converter():
                _converter(model, name, unit)
    if state.on_grid:
        for name, grid in site.grids.items():
            add_grid(model, name, grid)


def _battery(model: Model, name: str, unit: units.Battery) -> None:
    outlook, per_pct, bus = model.outlook, unit.capacity_kwh / 100, model.bus_of(name)
    now_kwh = model.state.levels[name] * per_pct
    low_kwh, high_kwh = unit.min_soc_pct * per_pct, unit.max_soc_pct * per_pct
    keep_per_h = 1 - unit.self_discharge_pct_per_h / 100
    # A battery that starts outside its limits, or leaks below them, goes no further by being used.
    least_kwh = min(low_kwh, now_kwh) * keep_per_h ** np.cumsum(model.hours[outlook.nodes], axis=1)
    worth = max(model.terms.end_worth - unit.wear_cost_per_kwh, 0.0) * unit.discharge_efficiency
    store = model.store(
        name, now_kwh, outlook.by_node(least_kwh), max(high_kwh, now_kwh), keep_per_h**model.hours, worth
    )
    discharge = model.power(bus, 1.0, unit.wear_cost_per_kwh + model.battery_nudge, unit.discharge_kw)
    charge = model.power(bus, -1.0, 0.0, unit.charge_kw)
    model.programme.add(store.rows, discharge, model.hours / unit.discharge_efficiency)
    model.programme.add(store.rows, charge, -model.hours * unit.charge_efficiency)
    model.two_way(name, "batteries", discharge, charge)
    if not model.terms.exact:
        price = model.terms.target_price * outlook.hours
        if now_kwh < low_kwh - NEAR_PCT * per_pct:
            _charge_target(model, name, 1.0, low_kwh, price)
        if now_kwh > high_kwh + NEAR_PCT * per_pct:  # it is not charged above its limit, and not forced down
            _charge_target(model, name, -1.0, high_kwh, price / 20)


def _charge_target(model: Model, name: str, sign: float, level: Floats | float, price: Floats) -> None:
    """Keep a store above a level, or with a negative sign below it, unless that costs more than `price`."""
    programme, count = model.programme, len(model.hours)
    missed = programme.columns(count, model.outlook.by_node(price) * model.weights, 0.0, inf)
    rows = programme.rows(count, sign * model.outlook.by_node(level), inf)
    programme.add(rows, model.stores[name].level, sign)
    programme.add(rows, missed, 1.0)


def _tank(model: Model, name: str, unit: units.HydrogenTank) -> None:
    # Hydrogen that no fuel cell burns has some other use, which is worth a surplus and no more.
    worth = model.terms.end_worth * (kwh_per_kg(model.site, name) or 1.0)
    now_kg = model.state.levels[name]
    model.store(name, now_kg, min(unit.min_kg, now_kg), max(unit.capacity_kg, now_kg), 1.0, worth)


def rates(unit: AnyMachine) -> Rates:
    match unit:
        case units.Genset(fuel_price_per_l=price):
            return Rates(cost_per_h=unit.idle_l_per_h * price, cost_per_kwh=unit.l_per_kwh * price)
        case units.FuelCell():
            return Rates(kg_per_h=unit.idle_kg_per_h, kg_per_kwh=unit.kg_per_kwh)
        case units.Electrolyser():
            return Rates(kg_per_kwh=-1 / unit.kwh_per_kg)


def quiet_price(model: Model, unit: AnyMachine) -> Floats:
    """By step, what is added to each kWh so that a backup's quiet hours are planned around."""
    starts_s, zone = model.outlook.edges_s[:-1], model.site.site.zone
    if not isinstance(unit, units.Backup):
        return np.zeros(len(starts_s))
    quiet = [unit.is_quiet_at(start_s, zone) for start_s in starts_s]
    return np.where(quiet, model.terms.target_price, 0.0)


def _machine(model: Model, name: str, unit: AnyMachine) -> None:
    programme, path, bus = model.programme, model.path, model.bus_of(name)
    rate, sign, hours, now = rates(unit), unit.sign, model.hours, model.state.machines[name]
    # Until its runs are settled, idling and starts are spread over its full load.
    spread = (rate.cost_per_h + unit.start_cost * model.terms.starts_per_h) / unit.rated_kw
    resting = model.outlook.edges_s[:-1] < model.state.time_s + (0.0 if now.running else now.held_s)
    most_kw = model.outlook.by_node(np.where(resting, 0.0, unit.rated_kw))
    price = model.outlook.by_node(rate.cost_per_kwh + quiet_price(model, unit))
    nudge = model.backup_nudge if sign > 0 else 0.0
    free = model.power(bus, sign, price + spread + nudge, most_kw)
    on = programme.columns(len(path), rate.cost_per_h * (hours * model.weights)[path], 0.0, 0.0)
    settled = programme.columns(len(path), ((price + nudge) * hours * model.weights)[path], 0.0, 0.0)
    programme.add(model.buses[bus][path], settled, sign)
    if not isinstance(unit, units.Genset):
        tank = model.stores[unit.tank].rows
        programme.add(tank, free, (rate.kg_per_kwh + rate.kg_per_h / unit.rated_kw) * hours)
        programme.add(tank[path], settled, rate.kg_per_kwh * hours[path])
        if rate.kg_per_h:
            programme.add(tank[path], on, rate.kg_per_h * hours[path])
        sides = model.opposed[f"tank {unit.tank}"]
        (sides.gives if sign > 0 else sides.takes).append(free[path])
    model.flows[name] = [(free[path], 1.0), (settled, 1.0)]
    model.switches[name] = Switch(free, on, settled)


def _converter(model: Model, name: str, unit: units.Converter) -> None:
    to_ac = model.power("ac", 1.0, model.nudge, unit.rated_kw)
    to_dc = model.power("ac", -1.0, model.nudge, unit.rated_kw)
    model.programme.add(model.buses["dc"], to_ac, -1 / unit.efficiency)
    model.programme.add(model.buses["dc"], to_dc, unit.efficiency)
    model.two_way(name, "converter", to_ac, to_dc)
