"""Settles which machines run when.

A linear programme cannot see minimum loads, idling or starts, and branching on them in every scenario
would take seconds. So hydrogen and the peak are priced as the programme found them, which leaves
the batteries' charge and the running machines as the only state: few enough for dynamic programming.
"""

from math import inf

import numpy as np
from numpy.typing import NDArray

from controller.models.arrays import Floats
from controller.planning.optimise.model import Model
from controller.planning.optimise.supply import machine_sets, supply_curves
from controller.planning.optimise.targets import Floor
from controller.planning.timeseries import HOUR_S
from controller.units import Backup, Machine, TankUser

_LEVELS = 17
_AHEAD_S = 24 * HOUR_S
_DOUBT_PER_H = 0.05  # the chance that one scenario turns into another, so that none is planned as if certain
_LEAST_KW = 0.01  # a machine that gives less counts as stopped
_SLIGHT_KW = 1e-4


def needs_settling(model: Model) -> bool:
    return any(
        unit.min_kw or unit.start_cost or unit.min_run_s or unit.min_off_s or unit.rates.idles
        for unit in model.machines.values()
    )


def settle_runs(model: Model, steps: int, floor: Floor) -> None:
    """Bind each machine to be off, or on within its range, in the first steps, and solve again."""
    ahead = int(model.outlook.edges_s[:-1].searchsorted(model.state.time_s + _AHEAD_S))
    running, power_kw = _Runs(model, max(steps, ahead), floor).choose(steps)
    for index, (name, switch) in enumerate(model.switches.items()):
        unit, on = model.machines[name], running[:, index].astype(float)
        low_kw, high_kw = on * np.minimum(max(unit.min_kw, _LEAST_KW), power_kw[:, index]), on * unit.rated_kw
        shared = model.outlook.shared
        low_kw[:shared] = high_kw[:shared] = power_kw[:shared, index]
        model.programme.limit(switch.free[model.path[:steps]], 0.0, 0.0)
        model.programme.limit(switch.on[:steps], on, on)
        model.programme.limit(switch.settled[:steps], low_kw, high_kw)
    model.programme.solve()
    _burn_less_where_it_is_wasted(model, min(steps, model.outlook.shared))


def _burn_less_where_it_is_wasted(model: Model, steps: int) -> None:
    """In these steps a backup's power was fixed for batteries that may turn out to have no use for it."""
    programme, wasting = model.programme, _wasted_kw(model)[:steps] > _SLIGHT_KW
    eased = False
    for name, unit in model.machines.items():
        settled, least_kw = model.switches[name].settled[:steps], max(unit.min_kw, _LEAST_KW)
        too_high = settled[wasting & (programme.values[settled] > least_kw + _SLIGHT_KW)]
        if isinstance(unit, Backup) and too_high.size:
            programme.limit(too_high, least_kw, programme.values[too_high])
            eased = True
    if eased:
        programme.solve()


def _wasted_kw(model: Model) -> Floats:
    """By step: what is curtailed, dumped, or exported for nothing."""
    wasted_kw = model.spilt_kw() + sum(map(model.flow_kw, model.site.dump_loads))
    for name in model.flows.keys() & model.site.grids.keys():
        wasted_kw += np.maximum(-model.flow_kw(name), 0.0) * (model.outlook.export_price <= 0)
    return wasted_kw


class _Pool:
    """The batteries as one, counted in kWh above their minimum."""

    def __init__(self, model: Model) -> None:
        self.units = {name: unit for name, unit in model.site.batteries.items() if name in model.stores}
        units = self.units.values()
        spans_kwh = np.array([unit.usable_kwh for unit in units])
        self.span_kwh = max(float(spans_kwh.sum()), 1e-6)
        self.shares = spans_kwh / self.span_kwh
        self.charge_kw = sum(unit.charge_kw for unit in units)
        self.discharge_kw = sum(unit.discharge_kw for unit in units)
        self.charging = float(self.shares @ [unit.charge_efficiency for unit in units]) or 1.0
        self.discharging = float(self.shares @ [unit.discharge_efficiency for unit in units]) or 1.0
        self.wear = max(float(self.shares @ [unit.wear_cost_per_kwh for unit in units]), model.battery_nudge)
        self.now_kwh = sum(self.held_kwh(name, model.state.levels[name]) for name in self.units)

    def held_kwh(self, name: str, soc_pct: float) -> float:
        unit = self.units[name]
        return max(min(soc_pct, unit.max_soc_pct) - unit.min_soc_pct, 0.0) * unit.capacity_kwh / 100


class _Runs:
    """The state is a set of running machines and a level of the batteries; see `machine_sets`."""

    def __init__(self, model: Model, steps: int, floor: Floor) -> None:
        self._model, self._steps, self._floor, self._pool = model, steps, floor, _Pool(model)
        self._units = list(model.machines.values())
        self._hours = model.outlook.hours[:steps]
        self._sets = machine_sets(model)
        self._tanks_kg = {name: model.state.levels[name] for name in model.site.tanks if name in model.stores}
        self._most_kw = np.tile([unit.rated_kw for unit in self._units], (steps, 1)).astype(float)
        self._most_kw[0] = self._fuelled_kw(self._hours[0])
        self._supply = supply = supply_curves(model, self._sets, self._most_kw, steps)
        self._levels_kwh = np.linspace(0.0, self._pool.span_kwh, _LEVELS)
        # The best battery power is at a knee of the supply curve, at rest, or at one of its own limits.
        self._tries_kw = np.concatenate([supply.knees_kw, np.zeros_like(supply.knees_kw[..., :1])], axis=-1)
        self._intercepts = supply.costs - supply.prices * supply.knees_kw
        starts = self._sets[None, :, :] & ~self._sets[:, None, :]
        self._switching = starts @ np.array([self._start_cost(unit) for unit in self._units])  # from, to

    def choose(self, steps: int) -> tuple[NDArray[np.bool_], Floats]:
        """By step and machine: whether it runs, and at what power."""
        model, to_go = self._model, self._costs_to_go()
        now = [model.state.machines[name] for name in model.switches]
        on = np.array([machine.running for machine in now])
        free_s = model.state.time_s + np.array([machine.held_s for machine in now])
        min_off_s, min_run_s = np.array([(unit.min_off_s, unit.min_run_s) for unit in self._units]).T
        least_kw = np.array([max(unit.min_kw, _LEAST_KW) for unit in self._units])
        chosen, level_kwh = int((self._sets == on).all(axis=1).argmax()), self._pool.now_kwh
        running, power_kw = [], []
        for step, start_s in enumerate(model.outlook.edges_s[:steps]):
            most_kw = self._fuelled_kw(self._hours[step])
            costs, taken_kw, after_kwh = self._options(step, np.array([level_kwh]), to_go[step][:, :1])
            costs = costs[:, 0, :, 0] + self._switching[chosen][:, None]
            # Breaking a timer is a last resort, for when a tank runs out.
            broken = ((self._sets != on) & (start_s < free_s)).sum(axis=1)
            broken += (len(on) + 1) * (self._sets & (most_kw < least_kw)).any(axis=1)
            costs[broken > broken.min()] = inf
            chosen, option = divmod(int(costs.argmin()), costs.shape[1])
            changed, on = self._sets[chosen] != on, self._sets[chosen]
            free_s = np.where(changed, start_s + np.where(on, min_run_s, min_off_s), free_s)
            level_kwh = after_kwh[chosen, 0, option, 0]
            wanted_kw = self._powers_kw(step, chosen, taken_kw[chosen, 0, option, 0])
            running.append(on)
            power_kw.append(on * np.minimum(np.maximum(wanted_kw, least_kw), most_kw))
            self._burn(on, power_kw[-1], self._hours[step])
        return np.array(running), np.array(power_kw)

    def _costs_to_go(self) -> list[Floats]:
        """For each step, the least cost from its end on, by set, scenario and level."""
        model, pool, chances = self._model, self._pool, self._model.outlook.chances
        worth = np.zeros(len(chances))
        for name, share in zip(pool.units, pool.shares, strict=True):
            worth += share * model.worth(name)[:, min(self._steps, len(model.path) - 1)]
        later = np.tile(-np.outer(worth, self._levels_kwh), (len(self._sets), 1, 1))
        to_go = []
        for step in reversed(range(self._steps)):
            doubt = 1.0 if step < model.outlook.shared else 1 - (1 - _DOUBT_PER_H) ** self._hours[step]
            later = (1 - doubt) * later + doubt * (chances @ later)[:, None, :] + self._floor_cost(step)
            to_go.append(later)
            if step:
                best = self._options(step, self._levels_kwh, later)[0].min(axis=2)
                later = (self._switching[:, :, None, None] + best).min(axis=1)
        return to_go[::-1]

    def _options(self, step: int, levels_kwh: Floats, later: Floats) -> tuple[Floats, Floats, Floats]:
        """By set, scenario, option and level: the cost from here on, the battery's intake, its next level."""
        pool, supply, hours = self._pool, self._supply, self._hours[step]
        here = (step, slice(None), slice(later.shape[1]))
        out_kw = np.minimum(levels_kwh * (pool.discharging / hours), pool.discharge_kw)
        in_kw = np.minimum((pool.span_kwh - levels_kwh) / (pool.charging * hours), pool.charge_kw)
        taken_kw = np.minimum(np.maximum(self._tries_kw[here][..., None], -out_kw), in_kw)
        prices, intercepts = supply.prices[here][..., None, None], self._intercepts[here][..., None, None]
        unplaced_kw = supply.knees_kw[here][..., :1, None] - taken_kw
        costs = supply.costs[here][..., :1, None] + 2 * self._model.terms.dearest * unplaced_kw
        for piece in range(prices.shape[2]):
            np.maximum(costs, prices[:, :, piece] * taken_kw + intercepts[:, :, piece], out=costs)
        given_kw = np.minimum(taken_kw, 0.0)
        costs -= pool.wear * given_kw
        if (reserve_kw := self._reserve_kw(step, later.shape[1])) is not None:
            lack_kw = reserve_kw - supply.firm_kw[here][..., None, None] - out_kw
            costs += self._model.terms.dearest / 2 * np.maximum(lack_kw, 0.0)
        after_kwh = taken_kw * (pool.charging * hours) + levels_kwh
        after_kwh += given_kw * ((1 / pool.discharging - pool.charging) * hours)
        return costs * hours + _interpolate(later, after_kwh / pool.span_kwh), taken_kw, after_kwh

    def _reserve_kw(self, step: int, scenarios: int) -> Floats | None:
        model, control = self._model, self._model.site.control
        if model.state.on_grid or not (control.reserve_kw or control.reserve_renewable_pct):
            return None
        free_kw = sum(kw[model.outlook.nodes[:scenarios, step]] for kw in model.spillable_kw.values())
        return np.maximum(control.reserve_kw, control.reserve_renewable_pct / 100 * free_kw)[:, None, None]

    def _floor_cost(self, step: int) -> Floats:
        floor_kwh = sum(self._pool.held_kwh(name, self._floor.pct[step]) for name in self._pool.units)
        return np.asarray(self._floor.price[step] * np.maximum(floor_kwh - self._levels_kwh, 0.0))

    def _start_cost(self, unit: Machine) -> float:
        """A start also binds the machine to idle, where its shortest run is longer than an hour."""
        bound_s = max(unit.min_run_s - HOUR_S, 0.0) / 2
        idling = unit.rates.cost_per_h * bound_s / HOUR_S
        return unit.start_cost + idling + 1e-6 * self._model.terms.usual_price

    def _powers_kw(self, step: int, chosen: int, taken_kw: float) -> Floats:
        up_kw = np.maximum(taken_kw - self._supply.machine_knees_kw[step, chosen, 0], 0.0)
        return np.array(
            [
                most_kw - kw if unit.sign < 0 else unit.min_kw + kw
                for unit, kw, most_kw in zip(self._units, up_kw, self._most_kw[step], strict=True)
            ]
        )

    def _fuelled_kw(self, hours: float) -> Floats:
        """The most that each machine can do for this long with what is in its tank."""
        site, most_kw = self._model.site, []
        for name, unit in self._model.machines.items():
            if not isinstance(unit, TankUser):
                most_kw.append(unit.rated_kw)
                continue
            tank, rate = site.tanks[unit.tank], unit.rates
            left_kg = self._tanks_kg[unit.tank] - (tank.min_kg if rate.kg_per_kwh > 0 else tank.capacity_kg)
            fuelled_kw = (left_kg * site.tank_shares[name] / hours - rate.kg_per_h) / rate.kg_per_kwh
            most_kw.append(min(max(fuelled_kw, 0.0), unit.rated_kw))
        return np.array(most_kw)

    def _burn(self, on: NDArray[np.bool_], power_kw: Floats, hours: float) -> None:
        for unit, running, kw in zip(self._units, on, power_kw, strict=True):
            if running and isinstance(unit, TankUser):
                rate = unit.rates
                self._tanks_kg[unit.tank] -= (rate.kg_per_h + rate.kg_per_kwh * kw) * hours


def _interpolate(table: Floats, shares: Floats) -> Floats:
    """Read each set's and scenario's row of `table` at these shares of its length."""
    sets, scenarios, levels = table.shape
    firsts = levels * np.arange(sets * scenarios).reshape(sets, scenarios, 1, 1)
    places = shares * (levels - 1 - 1e-6) + (firsts + 1e-7)  # rounding must not reach another row
    flat, below = table.ravel(), places.astype(np.intp)
    return np.asarray(flat.take(below) + np.diff(flat).take(below) * (places - below))
