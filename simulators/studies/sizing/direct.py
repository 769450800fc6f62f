"""Heipang's direct method: Maren et al. (2024), eq. 6 to 13. It is one calculation, with no search."""

import numpy as np

from simulators.studies.case import Case
from simulators.studies.sizing.search import Search


def share_the_load(search: Search) -> None:
    sizes = search.space.present | direct_sizes(search.case, search.autonomy_days)
    search.judge([search.space.at_least(sizes)])


def direct_sizes(case: Case, autonomy_days: float) -> dict[str, float]:
    """Sources share the peak by their yields, and batteries carry the load for some days.

    Yields are by area where every source gives its `area_m2`, and else by rating.
    """
    site, columns = case.site, case.series.columns
    demand_kw = sum((columns[f"{name}.demand_kw"] for name in site.loads), np.zeros(1))
    peak_kw = max(float(demand_kw.max()), sum(load.rated_kw or 0 for load in site.loads.values()))
    by_area = all(unit.area_m2 for unit in site.renewables.values())
    yields = {
        name: float(columns[f"{name}.available_kw"].clip(0).mean())
        / ((by_area and unit.area_m2) or unit.rated_kw)
        for name, unit in site.renewables.items()
    }
    sizes = {name: peak_kw * part / (sum(yields.values()) or 1) for name, part in yields.items()}
    stored_kwh = float(demand_kw.mean()) * 24 * autonomy_days / max(len(site.batteries), 1)
    for name, battery in site.batteries.items():
        sizes[name] = stored_kwh / (battery.charge_efficiency * battery.discharge_efficiency)
    sizes |= {name: peak_kw / converter.efficiency for name, converter in site.converters.items()}
    backups = site.backups  # the paper has none; here they cover the peak between them
    total_kw = sum(backup.rated_kw for backup in backups.values())
    return sizes | {name: peak_kw * backup.rated_kw / total_kw for name, backup in backups.items()}
