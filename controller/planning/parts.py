"""What each kind of unit adds to the programme."""

from math import inf

import numpy as np

from controller.models.arrays import Floats
from controller.planning.model import NUDGE, Model, Switch
from controller.planning.problem import Indices
from controller.planning.track import HOUR_S
from controller.site import units

AnyMachine = units.Electrolyser | units.FuelCell | units.Genset

_RETURN_SHARE = 0.2  # of the usual price, for each kWh and hour that a battery is outside its limits


def add_units(model: Model, floor_pct: Floats | None = None, floor_price: Floats | None = None) -> None:
    """`floor_pct` is the charge wished for at the end of each step, and `floor_price` its worth per kWh."""
    site, state = model.site, model.state
    for name, tank in site.tanks.items():
        if name in state.levels:
            _tank(model, name, tank)
    for name, unit in site.units.items():
        match unit:
            case units.Battery() if name in state.levels:
                _battery(model, name, unit)
                if floor_pct is not None and floor_price is not None:
                    wished_kwh = np.minimum(floor_pct, unit.max_soc_pct) * unit.capacity_kwh / 100
                    _wish(model, name, 1.0, wished_kwh, floor_price)
            case units.Electrolyser() | units.FuelCell() | units.Genset() if name in state.machines:
                _machine(model, name, unit)
            case units.Grid() if state.on_grid:
                _grid(model, name, unit)
            case units.Load():
                shed = model.power(
                    model.bus_of(name), 1.0, model.terms.shed_prices[name], model.given_kw[name]
                )
                model.flows[name] = [(shed[model.path], -1.0)]
            case units.DumpLoad():
                model.flows[name] = [(model.power(model.bus_of(name), -1, 0, unit.rated_kw)[model.path], 1.0)]
            case units.Converter():
                _converter(model, name, unit)


def _nudge(model: Model) -> float:
    return 0.0 if model.terms.exact else 2 * NUDGE * model.terms.usual_price


def _two_way(model: Model, name: str, key: str, gives: Indices, takes: Indices) -> None:
    model.flows[name] = [(gives[model.path], 1.0), (takes[model.path], -1.0)]
    model.oppose(key, 0, gives)
    model.oppose(key, 1, takes)


def _battery(model: Model, name: str, unit: units.Battery) -> None:
    outlook, per_pct, bus = model.outlook, unit.capacity_kwh / 100, model.bus_of(name)
    now_kwh = model.state.levels[name] * per_pct
    low_kwh, high_kwh = unit.min_soc_pct * per_pct, unit.max_soc_pct * per_pct
    keep_per_h = 1 - unit.self_discharge_pct_per_h / 100
    # A battery that starts outside its limits, or leaks below them, goes no further by being used.
    least_kwh = min(low_kwh, now_kwh) * outlook.by_node(keep_per_h ** np.cumsum(outlook.hours))
    worth = max(model.terms.end_worth - unit.wear_cost_per_kwh, 0.0) * unit.discharge_efficiency
    store = model.store(name, now_kwh, least_kwh, max(high_kwh, now_kwh), keep_per_h**model.hours, worth)
    discharge = model.power(bus, 1.0, unit.wear_cost_per_kwh + 2 * _nudge(model), unit.discharge_kw)
    charge = model.power(bus, -1.0, 0.0, unit.charge_kw)
    model.programme.add(store.rows, discharge, model.hours / unit.discharge_efficiency)
    model.programme.add(store.rows, charge, -model.hours * unit.charge_efficiency)
    _two_way(model, name, "batteries", discharge, charge)
    if not model.terms.exact:
        price = _RETURN_SHARE * model.terms.usual_price * outlook.hours
        if now_kwh < low_kwh - per_pct or (low_kwh and keep_per_h < 1):
            _wish(model, name, 1.0, low_kwh, price)
        if now_kwh > high_kwh + per_pct:
            _wish(model, name, -1.0, high_kwh, price)


def _wish(model: Model, name: str, sign: float, level: Floats | float, price: Floats) -> None:
    """Keep a store above a level, or with a negative sign below it, unless that costs more than `price`."""
    programme, count = model.programme, len(model.hours)
    missed = programme.columns(count, model.outlook.by_node(price) * model.weights, 0.0, inf)
    rows = programme.rows(count, sign * model.outlook.by_node(level), inf)
    programme.add(rows, model.stores[name].level, sign)
    programme.add(rows, missed, 1.0)


def _tank(model: Model, name: str, unit: units.HydrogenTank) -> None:
    cells = [cell for cell in model.site.of(units.FuelCell).values() if cell.tank == name]
    kwh_per_kg = max((1 / (c.kg_per_kwh + c.idle_kg_per_h / c.rated_kw) for c in cells), default=0.0)
    # Hydrogen that no fuel cell burns has some other use, which is worth a surplus and no more.
    worth = model.terms.end_worth * (kwh_per_kg or 1.0)
    now_kg = model.state.levels[name]
    model.store(name, now_kg, min(unit.min_kg, now_kg), max(unit.capacity_kg, now_kg), 1.0, worth)


def rates(unit: AnyMachine) -> tuple[float, float, float, float]:
    """Money for each running hour and for each kWh, then hydrogen used for each likewise."""
    match unit:
        case units.Genset():
            return unit.idle_l_per_h * unit.fuel_price_per_l, unit.l_per_kwh * unit.fuel_price_per_l, 0, 0
        case units.FuelCell():
            return 0, 0, unit.idle_kg_per_h, unit.kg_per_kwh
        case units.Electrolyser():
            return 0, 0, 0, -1 / unit.kwh_per_kg


def _machine(model: Model, name: str, unit: AnyMachine) -> None:
    programme, path, bus = model.programme, model.path, model.bus_of(name)
    per_h, per_kwh, kg_per_h, kg_per_kwh = rates(unit)
    sign, hours, now = -1.0 if unit.kind == "electrolyser" else 1.0, model.hours, model.state.machines[name]
    spread = (per_h + unit.start_cost * model.terms.starts_per_h) / unit.rated_kw
    resting = model.outlook.edges_s[:-1] < model.state.time_s + (0.0 if now.running else now.held_s)
    most_kw = model.outlook.by_node(np.where(resting, 0.0, unit.rated_kw))
    free = model.power(bus, sign, per_kwh + spread + (sign > 0) * 4 * _nudge(model), most_kw)
    on = programme.columns(len(path), per_h * (hours * model.weights)[path], 0.0, 0.0)
    settled = programme.columns(len(path), per_kwh * (hours * model.weights)[path], 0.0, 0.0)
    programme.add(model.buses[bus][path], settled, sign)
    if not isinstance(unit, units.Genset):
        tank = model.stores[unit.tank].rows
        programme.add(tank, free, (kg_per_kwh + kg_per_h / unit.rated_kw) * hours)
        programme.add(tank[path], settled, kg_per_kwh * hours[path])
        if kg_per_h:
            programme.add(tank[path], on, kg_per_h * hours[path])
        model.oppose(f"tank {unit.tank}", sign < 0, free)
    model.flows[name] = [(free[path], 1.0), (settled, 1.0)]
    model.switches[name] = Switch(free, on, settled)


def grid_prices(model: Model, unit: units.Grid) -> tuple[Floats, Floats]:
    """Import and export prices by node. Buying in order to sell in the same step must never pay."""
    buy = model.outlook.by_node(model.outlook.price + unit.fee_per_kwh)
    sell = model.outlook.by_node(model.outlook.export_price)
    if model.terms.exact or unit.export_kw == 0:
        return buy, sell
    short = sum(model.net_kw.values()) > 0
    return np.where(short, buy, np.maximum(buy, sell)), np.where(short, np.minimum(buy, sell), sell)


def _grid(model: Model, name: str, unit: units.Grid) -> None:
    buy, sell = grid_prices(model, unit)
    # The site's own ratings bound a contract that names no limit.
    ample_kw = sum(model.site.rating_kw(other) or 0.0 for other in model.site.units)
    ample_kw += max((power_kw.max() for power_kw in model.given_kw.values()), default=0) * len(model.given_kw)
    imports = model.power(
        "ac", 1.0, buy + _nudge(model), ample_kw if unit.import_kw is None else unit.import_kw
    )
    exports = model.power("ac", -1.0, -sell, ample_kw if unit.export_kw is None else unit.export_kw)
    _two_way(model, name, "grid", imports, exports)
    if unit.peak_price_per_kw:
        _peak(model, unit, imports)


def _peak(model: Model, unit: units.Grid, imports: Indices) -> None:
    """Each future pays for its own peak in each month, and the shared steps count towards them all."""
    outlook, programme = model.outlook, model.programme
    months, futures = outlook.months(model.site.site.zone), len(outlook.chances)
    least_kw = np.zeros((max(months[-1] + 1, 2), futures))
    if outlook.later_peaks_kw is not None:
        least_kw[: len(outlook.later_peaks_kw)] = outlook.later_peaks_kw
    least_kw[0] = np.maximum(least_kw[0], model.state.peak_kw)
    costs = np.tile(unit.peak_price_per_kw * outlook.chances, len(least_kw))
    peaks = programme.columns(least_kw.size, costs, least_kw.ravel(), inf).reshape(least_kw.shape)
    model.peaks = peaks[months].T
    if model.terms.exact:  # only an hour's mean counts, though a plan holds every step to the peak
        _, firsts, hour = np.unique(outlook.edges_s[:-1] // HOUR_S, return_index=True, return_inverse=True)
        rows = programme.rows(len(firsts), -inf, 0.0)
        programme.add(rows[hour], imports, np.minimum(model.hours, 1.0))
        programme.add(rows, model.peaks[0, firsts], -1.0)
    else:
        rows = programme.rows(outlook.nodes.size, -inf, 0.0)
        programme.add(rows, imports[outlook.nodes].ravel(), 1.0)
        programme.add(rows, model.peaks.ravel(), -1.0)


def _converter(model: Model, name: str, unit: units.Converter) -> None:
    to_ac = model.power("ac", 1.0, _nudge(model), unit.rated_kw)
    to_dc = model.power("ac", -1.0, _nudge(model), unit.rated_kw)
    model.programme.add(model.buses["dc"], to_ac, -1 / unit.efficiency)
    model.programme.add(model.buses["dc"], to_dc, unit.efficiency)
    _two_way(model, name, "converter", to_ac, to_dc)
