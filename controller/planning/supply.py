"""What power costs with each set of machines running, at the prices that the programme found."""

from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np
from numpy.typing import NDArray

from controller.models.arrays import Floats
from controller.planning.grid import grid_limits_kw, grid_prices
from controller.planning.model import Model
from controller.planning.parts import noise_price, rates
from controller.site.units import Genset

_MOST_SETS = 8  # of gensets; beyond this they are taken in order of merit


@dataclass(frozen=True)
class Supply:
    """By step, set, future and piece: a convex cost per hour of what the batteries take from the bus."""

    knees_kw: Floats  # where each piece starts
    costs: Floats  # at each knee
    prices: Floats  # on each piece
    machine_knees_kw: Floats  # by machine in place of piece: where it starts to move up its range
    firm_kw: Floats  # by step, set and future: the most that can be taken with no load shed


def machine_sets(model: Model) -> NDArray[np.bool_]:
    """By set and machine, which of them run."""
    site, now = model.site, model.state.machines

    def merit(name: str) -> tuple[float, ...]:
        unit = site.machines[name]
        per_h, per_kwh, kg_per_h, kg_per_kwh = rates(unit)
        price = per_kwh + kg_per_kwh + (per_h + kg_per_h) / unit.rated_kw
        return price, unit.rated_kw, not now[name].running, now[name].held_s > 0, now[name].run_s

    def in_turn(names: list[str]) -> list[list[str]]:
        return [names[:count] for count in range(len(names) + 1)]

    kinds: dict[str, list[str]] = {"genset": [], "fuel_cell": [], "electrolyser": []}
    alike: dict[tuple[float, ...], list[str]] = {}
    for name in sorted(model.switches, key=merit):
        kinds[site.machines[name].kind].append(name)
        if isinstance(site.machines[name], Genset):
            alike.setdefault(merit(name)[:2], []).append(name)
    if np.prod([len(names) + 1.0 for names in alike.values()]) <= _MOST_SETS:
        gensets = [
            [n for names in choice for n in names] for choice in product(*map(in_turn, alike.values()))
        ]
    else:
        gensets = in_turn(kinds["genset"]) + [names[:1] for names in alike.values()][1:]
    sets = [burning + cells for burning in gensets for cells in in_turn(kinds["fuel_cell"])]
    sets += in_turn(kinds["electrolyser"])[1:]  # fuel is not burnt to make hydrogen
    running = [name for name in model.switches if now[name].running]
    drawn = any(name in kinds["fuel_cell"] for name in running)
    sets.append([name for name in running if not (drawn and name in kinds["electrolyser"])])
    always = [name for name in model.switches if now[name].held_s == inf]
    rows = dict.fromkeys(tuple(name in names + always for name in model.switches) for names in sets)
    return np.array(list(rows), dtype=bool)


def supply_curves(model: Model, sets: NDArray[np.bool_], most_kw: Floats, steps: int) -> Supply:
    """`most_kw` is what each machine can do, by step. Every piece starts from the least it can give."""
    site, nodes = model.site, model.outlook.nodes[:, :steps].T[:, None, :]
    shape = (steps, len(sets), nodes.shape[-1])
    dump_kw = sum(unit.rated_kw for unit in site.dump_loads.values())
    spillable_kw = dump_kw + sum(kw[nodes] for kw in model.spillable_kw.values())
    least_kw = np.zeros(shape) - sum(kw[nodes] for kw in model.net_kw.values()) - spillable_kw
    fixed = np.zeros(shape)
    pieces: list[tuple[Floats | float, Floats | float]] = []  # price and width

    for index, name in enumerate(model.switches):
        unit, on = site.machines[name], sets[None, :, index, None]
        per_h, per_kwh, kg_per_h, kg_per_kwh = rates(unit)
        worth = 0.0 if isinstance(unit, Genset) else model.worth(unit.tank)[:, :steps].T[:, None, :]
        price = per_kwh + kg_per_kwh * worth + noise_price(model, unit)[:steps, None, None]
        top_kw = np.maximum(most_kw[:, index, None, None], unit.min_kw)
        start_kw = top_kw if unit.kind == "electrolyser" else unit.min_kw
        sign = -1.0 if unit.kind == "electrolyser" else 1.0
        least_kw += on * sign * start_kw
        fixed += on * (per_h + kg_per_h * worth + price * start_kw)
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
    places = np.argsort(order, axis=-1)[..., : len(model.switches)]
    return Supply(
        knees_kw, costs - prices * widths_kw, prices, np.take_along_axis(knees_kw, places, -1), firm_kw
    )


def _stranded(model: Model, sets: NDArray[np.bool_], nodes: NDArray[np.intp]) -> Floats | float:
    """The curves take the buses as one, so this prices the load that the converter cannot reach."""
    site, cost = model.site, np.zeros(1)
    for converter in site.converters.values():
        for bus, net_kw in model.net_kw.items():
            here = [name for name in site.units if model.bus_of(name) == bus]
            if not (model.state.on_grid and bus == "ac"):
                own_kw = sum(site.batteries[n].discharge_kw for n in here if n in site.batteries)
                backups = [n in here and site.machines[n].kind != "electrolyser" for n in model.switches]
                running_kw = (sets * backups) @ [site.machines[name].rated_kw for name in model.switches]
                lack_kw = net_kw[nodes] - converter.rated_kw - own_kw - running_kw[:, None]
                cost = cost + model.terms.dearest * np.maximum(lack_kw, 0.0)
    return cost
