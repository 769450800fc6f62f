"""One design, run through its year by the real controller and priced over its life."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import inf, isfinite
from typing import Any

import numpy as np
from tqdm import tqdm

from controller.models import storage
from controller.models.wind import Weibull
from controller.resource.year import HOURS
from controller.site import Site
from controller.units import (
    Battery,
    Converter,
    Cost,
    Electrolyser,
    FuelCell,
    Genset,
    Grid,
    HydrogenTank,
    Renewable,
)
from controller.units.models import WindModel
from controller.units.traits import RunningCost
from simulators.backtest import Ledger, Trace, backtest, tally
from simulators.plant.equipment import ON_KW
from simulators.studies.case import Case
from simulators.studies.economics import KINDS, CashFlows, Use, annuity, cash_flows, life_years, rate_of

Figures = dict[str, Any]  # as `study --json` prints them; every amount is for one year

_GRID_BILL = ("import", "export", "peak")


@dataclass(frozen=True)
class Study:
    site: Site
    trace: Trace
    figures: Figures


def study(case: Case, *, progress: bool = False) -> Study:
    site, series = case.site, case.series
    hidden = None if progress else True  # None shows it only on a terminal
    with tqdm(total=len(series.times_s), unit="step", leave=False, delay=2, disable=hidden) as bar:
        trace = backtest(site, series, on_step=bar.update)
    year = _Year(site, trace, tally(site, trace))
    flows = year.cash_flows()
    figures = {
        "site": site.site.name,
        "strategy": site.control.strategy,
        "currency": site.site.currency,
        "synthetic": bool(case.synthetic),
        **_money(site, flows, year.scale * year.ledger.served_kwh),
        **year.energy(),
        "complementarity": _complementarity(site, trace),
        "units": {name: year.unit(name) | _unit_money(flows.get(name)) for name in site.units},
        "cash_flow": _yearly(flows),
    }
    figures["notes"] = [*case.notes, *_notes_on_the_year(case, year), *_notes_on_units(year, figures)]
    return Study(site, trace, figures)


def figures_of(case: Case) -> Figures:
    return study(case).figures


class _Year:
    """A backtest's totals, brought to one year."""

    def __init__(self, site: Site, trace: Trace, ledger: Ledger) -> None:
        self.site, self.trace, self.ledger = site, trace, ledger
        self.hours = len(trace.times_s) * trace.step_s / 3600
        self.scale = 1.0 if self.hours == HOURS + 24 else HOURS / self.hours  # a leap year is a year
        self.mean_demand_kw = sum(float(trace.given[f"{name}.demand_kw"].mean()) for name in site.loads)

    def total(self, per_hour: Any) -> float:
        return float(np.sum(per_hour)) * self.trace.step_s / 3600 * self.scale

    def available_kwh(self, name: str) -> float:
        return self.total(
            self.trace.given[f"{name}.available_kw"].clip(0, self.site.renewables[name].rated_kw)
        )

    def energy(self) -> Figures:
        site, ledger = self.site, self.ledger
        kwh = {name: energy_kwh * self.scale for name, energy_kwh in ledger.energy_kwh.items()}
        served_kwh, unserved_kwh = ledger.served_kwh * self.scale, ledger.unserved_kwh * self.scale
        unserved_kwh = round(unserved_kwh, 6)  # the dust of a year's sums is no loss of supply
        gensets = site.of(Genset)
        bought_kwh = sum(kwh[name] for name in (*gensets, *site.grids))
        burnt_co2_kg = sum(ledger.fuel_l[n] * self.scale * unit.co2_kg_per_l for n, unit in gensets.items())
        imported_co2_kg = sum(kwh[name] * grid.co2_kg_per_kwh for name, grid in site.grids.items())
        rated_kwh = sum(unit.rated_kw for unit in site.renewables.values()) * self.hours * self.scale
        return {
            "served_kwh": served_kwh,
            "unserved_kwh": unserved_kwh,
            "lpsp": _ratio(unserved_kwh, served_kwh + unserved_kwh) or 0.0,
            "excess_kwh": ledger.curtailed_kwh * self.scale + sum(kwh[name] for name in site.dump_loads),
            "renewable_share": _ratio(max(served_kwh - bought_kwh, 0.0), served_kwh),
            "fuel_l": sum(ledger.fuel_l.values()) * self.scale,
            "co2_kg": burnt_co2_kg + imported_co2_kg,
            "capacity_factor": _ratio(sum(map(self.available_kwh, site.renewables)), rated_kwh),
        }

    def use(self, name: str) -> Use:
        unit, ledger = self.site.units[name], self.ledger
        if name not in ledger.energy_kwh:
            return Use(hours=HOURS)
        power_kw = self.trace.power_kw(name)
        hours = self.total(abs(power_kw) > ON_KW)
        if isinstance(unit, Battery):  # a cost table prices its wear by replacing it
            wear_cost = 0 if unit.cost and unit.cost.replacement else unit.wear_cost_per_kwh
            cycles = self.total(abs(power_kw)) / (2 * unit.capacity_kwh)
            return Use(hours, cycles, wear_cost * ledger.energy_kwh[name] * self.scale)
        if isinstance(unit, Grid):
            return Use(hours, fuel_cost=sum(ledger.costs[cause] for cause in _GRID_BILL) * self.scale)
        starts_cost = ledger.starts.get(name, 0) * getattr(unit, "start_cost", 0)
        cost = unit.running_cost or RunningCost("fuel", 0.0)
        running_cost = cost.per_h * hours + cost.per_kwh * ledger.energy_kwh[name] * self.scale
        if cost.cause == "fuel":
            return Use(hours, 0, starts_cost * self.scale, running_cost)
        return Use(hours, 0, starts_cost * self.scale + running_cost)

    def cash_flows(self) -> dict[str, CashFlows]:
        if not (economics := self.site.economics):
            return {}
        units = self.site.units.items()
        return {name: cash_flows(unit.cost or Cost(), self.use(name), economics) for name, unit in units}

    def unit(self, name: str) -> Figures:
        unit, use = self.site.units[name], self.use(name)
        figures: Figures = {"kind": unit.kind}
        if name in self.ledger.energy_kwh:
            figures |= {"energy_kwh": self.ledger.energy_kwh[name] * self.scale, "running_h": use.hours}
        if name in self.ledger.starts:
            figures["starts"] = self.ledger.starts[name] * self.scale
            figures["capacity_factor"] = (
                float(self.trace.power_kw(name).mean()) / self.site.machines[name].rated_kw
            )
        if unit.cost and isfinite(life := life_years(unit.cost, use)):
            figures["life_years"] = life
        return figures | self._of_its_kind(name, use)

    def _of_its_kind(self, name: str, use: Use) -> Figures:
        power_kw = self.trace.done.get(f"{name}.power_kw", np.zeros(1))
        match unit := self.site.units[name]:
            case Renewable():
                available_kwh = self.available_kwh(name)
                factor = available_kwh / (unit.rated_kw * self.hours * self.scale)
                return {"available_kwh": available_kwh, "capacity_factor": factor} | self._wind(unit)
            case Battery():
                drawn_kw = storage.drawn_kw(power_kw, unit.charge_efficiency, unit.discharge_efficiency)
                stored_kwh = self.trace.done[f"{name}.soc_pct"] * unit.capacity_kwh / 100
                leak_kw = stored_kwh - storage.self_discharged(stored_kwh, unit.self_discharge_pct_per_h, 1)
                wear = {"cycles": use.cycles, "losses_kwh": self.total(drawn_kw - power_kw + leak_kw)}
                return self._store(unit.usable_kwh) | wear
            case HydrogenTank():
                return self._store((unit.capacity_kg - unit.min_kg) * storage.HYDROGEN_KWH_PER_KG)
            case Electrolyser():
                return {"hydrogen_kg": self.total(storage.electrolyser_kg_per_h(power_kw, unit.kwh_per_kg))}
            case FuelCell():
                burnt = storage.fuel_cell_kg_per_h(power_kw, unit.idle_kg_per_h, unit.kg_per_kwh)
                return {"hydrogen_kg": self.total(burnt)}
            case Genset():
                return {"fuel_l": self.ledger.fuel_l[name] * self.scale}
            case Grid():
                return {"export_kwh": self.total(np.maximum(-power_kw, 0))}
            case Converter():
                drawn_kw = storage.drawn_kw(power_kw, unit.efficiency, unit.efficiency)
                return {"losses_kwh": self.total(drawn_kw - power_kw)}
        return {}

    def _store(self, usable_kwh: float) -> Figures:
        return {"usable_kwh": usable_kwh, "autonomy_h": _ratio(usable_kwh, self.mean_demand_kw)}

    def _wind(self, unit: Renewable) -> Figures:
        speeds_m_s, model = self.trace.given.get("weather.wind_speed_m_s"), unit.model
        if speeds_m_s is None or not isinstance(model, WindModel) or not (fit := Weibull.fit(speeds_m_s)):
            return {}
        hub = fit.at_height(
            model.measured_height_m, model.hub_height_m or model.measured_height_m, model.shear
        )
        return {"weibull_k": hub.k, "weibull_c_m_s": hub.c_m_s, "wind_w_m2": hub.power_density_w_m2()}


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _money(site: Site, flows: dict[str, CashFlows], served_kwh: float) -> Figures:
    capital = sum(unit.cost.capital for unit in site.units.values() if unit.cost)
    if not site.economics:
        return {"npc": None, "lcoe": None, "capital": capital, "real_rate": None}
    npc = sum(flow.npc for flow in flows.values())
    lcoe = _ratio(npc / annuity(site.economics), served_kwh)
    return {"npc": npc, "lcoe": lcoe, "capital": capital, "real_rate": rate_of(site.economics)}


def _unit_money(flows: CashFlows | None) -> Figures:
    return {"npc": flows.npc, "costs": flows.present} if flows else {}


def _yearly(flows: dict[str, CashFlows]) -> list[Figures]:
    if not flows:
        return []
    totals = {kind: np.sum([flow.yearly[kind] for flow in flows.values()], axis=0).tolist() for kind in KINDS}
    rows = [dict(zip(KINDS, amounts, strict=True)) for amounts in zip(*totals.values(), strict=True)]
    return [{"year": year, **row, "total": sum(row.values())} for year, row in enumerate(rows)]


def _complementarity(site: Site, trace: Trace) -> list[Figures]:
    """The correlation of each pair's available power: at -1, one gives when the other does not."""
    powers = {name: trace.given[f"{name}.available_kw"] for name in site.renewables}
    varying = [name for name, power_kw in powers.items() if np.ptp(power_kw) > ON_KW]
    return [
        {"sources": [one, other], "correlation": float(np.corrcoef(powers[one], powers[other])[0, 1])}
        for one, other in combinations(varying, 2)
    ]


def _notes_on_the_year(case: Case, year: _Year) -> Iterator[str]:
    """What a reader must know before trusting the figures."""
    if made := ", ".join(case.synthetic):
        yield f"Synthetic, not measured: {made}. Made from the site file's means with seed {case.seed}."
    if year.scale != 1:
        years = year.hours / HOURS
        bias = "" if abs(years - max(round(years), 1)) < 0.02 else " Seasons weigh unevenly."
        yield f"The series covers {year.hours / 24:,.4g} days; figures are scaled to one year.{bias}"
    if (step_h := year.trace.step_s / 3600) > 1:
        yield f"Steps of {step_h:g} h hide peaks and nights, so they understate the need for stores."
    if not case.site.economics:
        yield "The site file has no [economics] table, so nothing is priced over its life."
    elif rate_of(case.site.economics) < 0:
        yield "Inflation exceeds the discount rate, so late costs and salvage weigh more than early ones."


def _notes_on_units(year: _Year, figures: Figures) -> Iterator[str]:
    site = year.site
    for name, unit in site.units.items():
        life = figures["units"][name].get("life_years", inf)
        if site.economics and life < site.economics.years and unit.cost and unit.cost.replacement is None:
            yield f"{name} lasts {life:.3g} years but has no replacement cost, so none is counted."
        if unit.cost and name not in site.grids and figures["units"][name].get("npc", 0) < 0:
            yield f"{name} is credited with more salvage than it costs, which flatters a larger one."
        if (drawn_kwh := _drawn_down_kwh(site, year.trace, name)) > 0.01 * year.ledger.served_kwh:
            yield f"{name} ends {drawn_kwh:,.0f} kWh lower than it starts: later years will lack that."


def _drawn_down_kwh(site: Site, trace: Trace, name: str) -> float:
    match site.units[name]:
        case Battery(initial_soc_pct=float(start_pct), capacity_kwh=capacity_kwh):
            return float(start_pct - trace.done[f"{name}.soc_pct"][-1]) * capacity_kwh / 100
        case HydrogenTank(initial_kg=float(start_kg)):
            return float(start_kg - trace.done[f"{name}.mass_kg"][-1]) * storage.HYDROGEN_KWH_PER_KG
    return 0.0
