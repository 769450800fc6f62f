"""The grid's part of the programme: prices, limits and the monthly peak charge."""

from math import inf
from typing import NamedTuple

import numpy as np

from controller.models.arrays import Floats
from controller.planning.optimise.model import Model
from controller.planning.problem import SURGE_H, Indices
from controller.planning.timeseries import HOUR_S
from controller.units import Grid

_BLIND_H = 24.0  # until it shows which scenario this is
_SURPRISE = 2.0  # times the peak price, extra, for a scenario that needs more import than the others by then
_KEEP_H = 48.0
_HAZARD = 0.04  # of the peak price, for each kWh and hour that is missing from the reserve for surges


class _Stock(NamedTuple):
    """A store's levels, in kWh or kg, and the kWh that each of those gives."""

    gives_kwh: float
    least: float
    now: float


def grid_prices(model: Model, unit: Grid) -> tuple[Floats, Floats]:
    """Import and export prices by node. Buying in order to sell in the same step must never pay."""
    buy = model.outlook.by_node(model.outlook.price + unit.fee_per_kwh)
    sell = model.outlook.by_node(model.outlook.export_price)
    if model.terms.exact or unit.export_kw == 0:
        return buy, sell
    short = sum(model.net_kw.values()) > 0
    return np.where(short, buy, np.maximum(buy, sell)), np.where(short, np.minimum(buy, sell), sell)


def grid_limits_kw(model: Model, unit: Grid) -> tuple[float, float]:
    """Import and export. The site's own size bounds a contract that names no limit."""
    ample_kw = sum(model.site.rating_kw(name) or 0.0 for name in model.site.units)
    ample_kw += sum(float(np.abs(power_kw).max()) for power_kw in model.given_kw.values())
    import_kw, export_kw = (ample_kw if kw is None else kw for kw in (unit.import_kw, unit.export_kw))
    return import_kw, export_kw


def add_grid(model: Model, name: str, unit: Grid) -> None:
    """Call this after the stores are added."""
    (buy, sell), (import_kw, export_kw) = grid_prices(model, unit), grid_limits_kw(model, unit)
    imports = model.power("ac", 1.0, buy + model.nudge, import_kw)
    model.two_way(name, "grid", imports, model.power("ac", -1.0, -sell, export_kw))
    if unit.peak_price_per_kw:
        _peak(model, unit, imports)
        if model.outlook.surge_kwh:
            _keep_for_surges(model, unit)


def _peak(model: Model, unit: Grid, imports: Indices) -> None:
    """Each scenario pays for its own peak in each month, and the shared steps count towards them all."""
    outlook, programme = model.outlook, model.programme
    months, scenarios = outlook.months(model.site.site.zone), len(outlook.chances)
    least_kw = np.zeros((max(months[-1] + 1, 2), scenarios))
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
        return
    limits = model.peaks.copy()
    if scenarios > 1:
        soon = (months == 0) & (np.cumsum(outlook.hours) <= _BLIND_H + outlook.hours[0])
        limits[:, soon] = _blind_limits(model, unit, peaks[0])[:, None]
    rows = programme.rows(outlook.nodes.size, -inf, 0.0)
    programme.add(rows, imports[outlook.nodes].ravel(), 1.0)
    programme.add(rows, limits.ravel(), -1.0)


def _blind_limits(model: Model, unit: Grid, peaks: Indices) -> Indices:
    """Limits on import for the hours before anyone can tell which scenario this is.

    If each scenario could set its own at once, waiting would always look free, and the peak would
    be raised only when the stores are empty. So they share a limit, and pay dearly to go above it.
    """
    programme, count = model.programme, len(peaks)
    common = programme.columns(1, 0.0, model.state.peak_kw, inf).repeat(count)
    own = programme.columns(count, 0.0, 0.0, inf)
    above = programme.columns(count, _SURPRISE * unit.peak_price_per_kw * model.outlook.chances, 0.0, inf)
    sums = programme.rows(count, 0.0, 0.0)
    for columns, factor in ((own, 1.0), (common, -1.0), (above, -1.0)):
        programme.add(sums, columns, factor)
    within = programme.rows(count, 0.0, inf)
    programme.add(within, peaks, 1.0)
    programme.add(within, own, -1.0)
    return own


def _keep_for_surges(model: Model, unit: Grid) -> None:
    """Keep enough stored to carry a surge in demand under the peak, since no forecast will show one."""
    outlook, programme, site = model.outlook, model.programme, model.site
    steps = int(np.cumsum(outlook.hours).searchsorted(_KEEP_H))
    nodes = outlook.nodes[:, :steps].ravel()
    stocks = {name: _stock(model, name) for name in model.stores}
    over_kw = sum(model.given_kw[name][nodes] for name in site.loads) - model.state.peak_kw
    # Most of a battery must stay free to shave the peaks that are foreseen.
    most_kwh = sum(battery.usable_kwh for battery in site.batteries.values()) / 3
    need_kwh = np.minimum(outlook.surge_kwh + SURGE_H * over_kw, most_kwh)
    # What is missing now is made up over a day: haste would set the very peak that it is to prevent.
    now_kwh = sum(stock.gives_kwh * (stock.now - stock.least) for stock in stocks.values())
    days = outlook.by_node(np.cumsum(outlook.hours) / 24)[nodes]
    need_kwh = np.minimum(need_kwh, now_kwh + need_kwh * days)
    unusable_kwh = sum(stock.gives_kwh * stock.least for stock in stocks.values())
    rows = programme.rows(len(nodes), need_kwh + unusable_kwh, inf)
    for name, stock in stocks.items():
        programme.add(rows, model.stores[name].level[nodes], stock.gives_kwh)
    prices = _HAZARD * unit.peak_price_per_kw * np.outer(outlook.chances, outlook.hours[:steps])
    programme.add(rows, programme.columns(len(nodes), prices.ravel(), 0.0, inf), 1.0)


def _stock(model: Model, name: str) -> _Stock:
    site, level = model.site, model.state.levels[name]
    if battery := site.batteries.get(name):
        per_pct = battery.capacity_kwh / 100
        return _Stock(battery.discharge_efficiency, battery.min_soc_pct * per_pct, level * per_pct)
    return _Stock(model.kwh_per_kg(name), site.tanks[name].min_kg, level)
