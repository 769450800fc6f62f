"""The peak that the rest of a month will need anyway, which costs nothing more to reach now."""

from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.models.arrays import Floats
from controller.site import Site

_PEAK_WINDOWS_H = (1, 2, 4, 8, 16, 24, 48, 72, 120, 168)
_H2_SHARE = 0.5  # of a tank: it fills slowly, so a lull seldom finds it full
_DAYS = 60


def least_peaks_kw(site: Site, net_kw: Floats) -> Floats:
    """For each past day, the least import that would have carried the site with its stores filled."""
    stored_kwh = sum(unit.usable_kwh * unit.discharge_efficiency for unit in site.batteries.values())
    own_kw = sum(unit.discharge_kw for unit in site.batteries.values())
    cells = {name: unit for name, unit in site.tank_users.items() if name in site.backups}
    for name, cell in cells.items():
        tank = site.tanks[cell.tank]
        usable_kg = _H2_SHARE * site.tank_shares[name] * (tank.capacity_kg - tank.min_kg)
        stored_kwh += usable_kg / cell.rates.kg_per_kwh
        own_kw += cell.rated_kw
    totals_kwh = np.concatenate([[0.0], np.cumsum(net_kw)])
    need_kw = np.maximum(net_kw - own_kw, 0.0)
    for hours in _PEAK_WINDOWS_H:
        over_kw = (totals_kwh[hours:] - totals_kwh[:-hours] - stored_kwh) / hours
        need_kw[hours - 1 :] = np.maximum(need_kw[hours - 1 :], over_kw)
    gensets_kw = sum(unit.rated_kw for name, unit in site.backups.items() if name not in cells)
    return np.asarray(np.maximum(need_kw.reshape(-1, 24).max(axis=1) - gensets_kw, 0.0))


def later_peaks_kw(site: Site, daily_kw: Floats, edges_s: Floats, scenarios: int) -> Floats:
    """By month and scenario: the need of some recent stretch as long as what is left after the last step."""
    zone = site.site.zone
    first, last = (datetime.fromtimestamp(edge_s, zone) for edge_s in edges_s[[0, -1]])
    end = datetime(last.year + last.month // 12, last.month % 12 + 1, 1, tzinfo=zone)
    peaks_kw = np.zeros((1 + (first.month != last.month), scenarios))
    if days_left := min((end - last).days, len(daily_kw)):
        stretches_kw = np.sort(sliding_window_view(daily_kw[-_DAYS:], days_left).max(axis=1))
        ranks = np.arange(scenarios) * 0.618 % 1  # spread evenly, and apart from the scenarios' own order
        peaks_kw[-1] = stretches_kw[(ranks * len(stretches_kw)).astype(int)]
    return peaks_kw
