"""Prices a trace, and sums its energy."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.models.arrays import Floats
from controller.site import Site
from controller.units import Genset, Grid
from simulators.backtest.trace import Trace
from simulators.plant.equipment import ON_KW
from simulators.series import grid_prices


@dataclass(frozen=True)
class Ledger:
    costs: dict[str, float]  # by cause
    served_kwh: float
    unserved_kwh: float
    curtailed_kwh: float
    fuel_l: dict[str, float]  # by unit, as are those below
    starts: dict[str, int]
    running_h: dict[str, float]
    energy_kwh: dict[str, float]  # in the unit's natural direction only

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def tally(site: Site, trace: Trace) -> Ledger:
    step_h = trace.step_s / 3600

    def kwh(power_kw: Floats) -> float:
        return float(np.maximum(power_kw, 0.0).sum() * step_h)

    energy_kwh = {name: kwh(trace.power_kw(name)) for name in site.units if f"{name}.power_kw" in trace.done}
    costs: defaultdict[str, float] = defaultdict(float)

    unserved_kwh = curtailed_kwh = 0.0
    for name, load in site.loads.items():
        short_kwh = kwh(trace.given[f"{name}.demand_kw"] - trace.power_kw(name))
        unserved_kwh += short_kwh
        costs["unserved"] += short_kwh * load.unserved_cost_per_kwh
    dearest = max((load.unserved_cost_per_kwh for load in site.loads.values()), default=0.0)
    for name in site.renewables:
        unused_kw = trace.given[f"{name}.available_kw"] - trace.power_kw(name)
        curtailed_kwh += kwh(unused_kw)
        unserved_kwh += kwh(-unused_kw)  # a standby draw that was not met
        costs["unserved"] += kwh(-unused_kw) * dearest

    starts, running_h, fuel_l = {}, {}, {}
    for name, machine in site.machines.items():
        running = trace.power_kw(name) > ON_KW
        starts[name] = int(np.count_nonzero(np.diff(running.astype(int), prepend=0) > 0))
        running_h[name] = float(running.sum() * step_h)
        costs["starts"] += starts[name] * machine.start_cost
    for name, genset in site.of(Genset).items():
        fuel_l[name] = genset.idle_l_per_h * running_h[name] + genset.l_per_kwh * energy_kwh[name]
    for name, unit in (site.machines | site.units).items():  # fuel is listed before wear
        if cost := unit.running_cost:
            hours = float((trace.power_kw(name) > ON_KW).sum() * step_h)
            costs[cost.cause] += cost.per_h * hours + cost.per_kwh * energy_kwh[name]
    for name, grid in site.grids.items():
        costs.update(_grid_costs(site, trace, name, grid))

    served_kwh = sum(energy_kwh[name] for name in site.loads)
    return Ledger(dict(costs), served_kwh, unserved_kwh, curtailed_kwh, fuel_l, starts, running_h, energy_kwh)


def _grid_costs(site: Site, trace: Trace, name: str, grid: Grid) -> dict[str, float]:
    power_kw, step_h = trace.power_kw(name), trace.step_s / 3600
    price, export_price = grid_prices(trace.given, name)
    import_kw = np.maximum(power_kw, 0.0)
    peaks_kw = _monthly_peaks_kw(site, trace, import_kw) if grid.peak_price_per_kw else []
    return {
        "import": float(import_kw @ (price + grid.fee_per_kwh)) * step_h,
        "export": float(np.minimum(power_kw, 0.0) @ export_price) * step_h,
        "peak": sum(peaks_kw) * grid.peak_price_per_kw,
    }


def _monthly_peaks_kw(site: Site, trace: Trace, import_kw: Floats) -> list[float]:
    """The highest hourly mean of each local month."""
    hours, hour_of_step = np.unique(trace.times_s // 3600, return_inverse=True)
    hourly_kw, zone = np.bincount(hour_of_step, import_kw * min(trace.step_s / 3600, 1.0)), site.site.zone
    months = np.array([datetime.fromtimestamp(hour * 3600, zone).month for hour in hours.tolist()])
    return [float(month_kw.max()) for month_kw in np.split(hourly_kw, np.flatnonzero(np.diff(months)) + 1)]
