"""What power costs with each set of machines running, at the prices that the programme found."""

from dataclasses import dataclass
from itertools import chain, groupby, product
from math import inf, prod

import numpy as np
from numpy.typing import NDArray

from controller.models.arrays import Floats
from controller.planning.optimise.grid import grid_limits_kw, grid_prices
from controller.planning.optimise.model import Model
from controller.planning.problem import Indices
from controller.units import Machine, TankUser

_MOST_SETS = 8  # of gensets; beyond this they are taken in order of merit
_IDLING = 0.1  # of its use at full load: the least that a running backup is taken to use


@dataclass(frozen=True)
class Supply:
    """By step, set, scenario and piece: a convex cost per hour of what the batteries take from the bus."""

    knees_kw: Floats  # where each piece starts
    costs: Floats  # at each knee
    prices: Floats  # on each piece
    machine_knees_kw: Floats  # by machine in place of piece: where it starts to move up its range
    firm_kw: Floats  # by step, set and scenario: the most that can be taken with no load shed


def machine_sets(model: Model) -> NDArray[np.bool_]:
    """The combinations that are worth trying. By set and machine: whether it runs."""
    machines, now = model.machines, model.state.machines

    def merit(name: str) -> tuple[float, ...]:
        return *_rank(machines[name]), not now[name].running, now[name].held_s > 0, now[name].run_s

    ranked, site = sorted(machines, key=merit), model.site
    gensets = [name for name in ranked if name in site.backups and name not in site.tank_users]
    cells = [name for name in ranked if name in site.backups and name in site.tank_users]
    consumers = [name for name in ranked if name not in site.backups]
    sets = [burning + drawing for burning in _genset_sets(model, gensets) for drawing in _in_turn(cells)]
    sets += _in_turn(consumers)[1:]  # fuel is not burnt to make hydrogen
    running = [name for name in machines if now[name].running]
    drawn = any(name in cells for name in running)
    sets.append([name for name in running if not (drawn and name in consumers)])
    always = [name for name in machines if now[name].held_s == inf]
    rows = dict.fromkeys(tuple(name in names + always for name in machines) for names in sets)
    return np.array(list(rows), dtype=bool)


def _rank(unit: Machine) -> tuple[float, float]:
    """What it uses for each kWh at full load, then its size. Machines of equal rank are alike."""
    rate = unit.rates
    idling = (rate.cost_per_h + rate.kg_per_h) / unit.rated_kw
    return rate.cost_per_kwh + rate.kg_per_kwh + idling, unit.rated_kw


def _in_turn(names: list[str]) -> list[list[str]]:
    """None of them, the first, the first two, and so on."""
    return [names[:count] for count in range(len(names) + 1)]


def _genset_sets(model: Model, gensets: list[str]) -> list[list[str]]:
    """Any number of each sort; or if that gives too many, all of them in turn, and each sort's first."""
    sorts = [list(alike) for _, alike in groupby(gensets, key=lambda name: _rank(model.machines[name]))]
    if prod(len(alike) + 1 for alike in sorts) <= _MOST_SETS:
        return [list(chain(*choice)) for choice in product(*map(_in_turn, sorts))]
    return _in_turn(gensets) + [alike[:1] for alike in sorts[1:]]


def supply_curves(model: Model, sets: NDArray[np.bool_], most_kw: Floats, steps: int) -> Supply:
    """`most_kw` is what each machine can do, by step. Every piece starts from the least it can give."""
    site, nodes = model.site, model.outlook.nodes[:, :steps].T[:, None, :]
    shape = (steps, len(sets), nodes.shape[-1])
    dump_kw = sum(unit.rated_kw for unit in site.dump_loads.values())
    spillable_kw = dump_kw + sum(kw[nodes] for kw in model.spillable_kw.values())
    least_kw = np.zeros(shape) - sum(kw[nodes] for kw in model.net_kw.values()) - spillable_kw
    fixed = np.zeros(shape)
    pieces: list[tuple[Floats | float, Floats | float]] = []  # price and width

    for index, unit in enumerate(model.machines.values()):
        on, sign = sets[None, :, index, None], unit.sign
        hourly, price = _running_prices(model, unit, steps)
        top_kw = np.maximum(most_kw[:, index, None, None], unit.min_kw)
        start_kw = unit.min_kw if sign > 0 else top_kw
        least_kw += on * sign * start_kw
        fixed += on * (hourly + price * start_kw)
        pieces.append((sign * price, on * (top_kw - unit.min_kw)))
    pieces.append((0.0, spillable_kw))
    for grid in site.grids.values() if model.state.on_grid else ():
        buy, sell = (price[nodes] for price in grid_prices(model, grid))
        import_kw, export_kw = grid_limits_kw(model, grid)
        least_kw -= export_kw
        fixed -= sell * export_kw
        cap_kw: Floats | float = import_kw
        if model.peaks is not None:
            cap_kw = np.minimum(model.programme.values[model.peaks[:, :steps]].T[:, None, :], import_kw)
            pieces.append((buy + grid.peak_price_per_kw, import_kw - cap_kw))
        pieces += [(sell, export_kw), (buy, cap_kw)]
    firm_kw = least_kw + sum(width for _, width in pieces)
    pieces += [(model.terms.shed_prices[name], model.given_kw[name][nodes]) for name in list(site.loads)[:-1]]
    # The last piece has no end. The cycle would start any machine rather than shed it, so this must too.
    present = np.arange(steps)[:, None, None] < model.outlook.shared
    pieces.append((model.terms.dearest * np.where(present, 100.0, 1.0), 0.0))

    prices, widths_kw = np.empty((2, *shape, len(pieces)))
    for index, (piece_price, width_kw) in enumerate(pieces):
        prices[..., index], widths_kw[..., index] = piece_price, width_kw
    order = np.argsort(prices, axis=-1, kind="stable")
    prices, widths_kw = np.take_along_axis(prices, order, -1), np.take_along_axis(widths_kw, order, -1)
    knees_kw = least_kw[..., None] + np.cumsum(widths_kw, axis=-1) - widths_kw
    costs = (fixed + _stranded(model, sets, nodes))[..., None] + np.cumsum(prices * widths_kw, axis=-1)
    places = np.argsort(order, axis=-1)[..., : len(model.machines)]  # theirs are the first pieces
    return Supply(
        knees_kw, costs - prices * widths_kw, prices, np.take_along_axis(knees_kw, places, -1), firm_kw
    )


def _running_prices(model: Model, unit: Machine, steps: int) -> tuple[Floats | float, Floats]:
    """By step, set and scenario: the cost of a running hour, and of each kWh.

    A backup's are never nothing, or less: with unpriced fuel, or a tank that will be full again
    anyway, it would be run only for its power to be spilt.
    """
    rate = unit.rates
    worth = model.worth(unit.tank)[:, :steps].T[:, None, :] if isinstance(unit, TankUser) else 0.0
    hourly = rate.cost_per_h + rate.kg_per_h * worth
    price = rate.cost_per_kwh + rate.kg_per_kwh * worth + model.quiet_price(unit)[:steps, None, None]
    if unit.sign < 0:
        return hourly, price
    least = model.backup_nudge
    return np.maximum(hourly, _IDLING * unit.rated_kw * least), np.maximum(price, least)


def _stranded(model: Model, sets: NDArray[np.bool_], nodes: Indices) -> Floats | float:
    """The curves take the buses as one, so this prices the load that the converter cannot reach."""
    site, cost = model.site, np.zeros(1)
    for converter in site.converters.values():
        for bus, net_kw in model.net_kw.items():
            here = [name for name in site.units if model.bus_of(name) == bus]
            if not (model.state.on_grid and bus == "ac"):
                own_kw = sum(site.batteries[n].discharge_kw for n in here if n in site.batteries)
                backups = [n in here and unit.sign > 0 for n, unit in model.machines.items()]
                running_kw = (sets * backups) @ [unit.rated_kw for unit in model.machines.values()]
                lack_kw = net_kw[nodes] - converter.rated_kw - own_kw - running_kw[:, None]
                cost = cost + model.terms.dearest * np.maximum(lack_kw, 0.0)
    return cost
