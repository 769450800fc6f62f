"""The least that a series could possibly have cost."""

import numpy as np

from controller.planning.optimise.optimiser import least_cost
from controller.planning.problem import MachineNow, Outlook, State
from controller.site import Site
from simulators.plant import Plant
from simulators.series import Series, grid_prices


def bound(site: Site, series: Series, from_s: float) -> float:
    """The cost with the whole future known, and with no minimum loads or starts."""
    first = int(series.times_s.searchsorted(from_s))
    given = {name: column[first:] for name, column in series.columns.items()}
    edges_s = np.append(series.times_s[first:], series.times_s[-1] + series.step_s)
    power_kw = {name: given[f"{name}.demand_kw"][None] for name in site.loads}
    for name, unit in site.renewables.items():
        power_kw[name] = np.minimum(given[f"{name}.available_kw"], unit.rated_kw)[None]
    price = export_price = np.zeros(len(edges_s) - 1)
    for name in site.grids:
        price, export_price = grid_prices(given, name)
    units = Plant(site).units
    levels = {name: getattr(units[name], store.level_point) for name, store in site.stores.items()}
    state = State(edges_s[0], bool(site.grids), levels, dict.fromkeys(site.machines, MachineNow()))
    return least_cost(site, state, Outlook(edges_s, power_kw, price, export_price))
