"""What a kWh costs from each unit, from the site file alone."""

from controller.models.finance import real_rate, recovery_factor
from controller.resource.available import available_kw, weather_needed
from controller.resource.year import HOURS, typical_days
from controller.site import Site
from controller.units import Backup, Battery, Cost

TYPICAL_LIFE_YEARS = 20


def unit_costs(site: Site) -> dict[str, float]:
    costs = {name: _battery_cost(battery) for name, battery in site.batteries.items()}
    stored = max(costs.values(), default=0.0)  # hydrogen takes more surplus to make, so it is worth no less
    for name, backup in site.backups.items():
        derived = running_cost(backup, backup.rated_kw) + (stored if name in site.tank_users else 0.0)
        costs[name] = derived if backup.unit_cost_per_kwh is None else backup.unit_cost_per_kwh
    for name, source in site.renewables.items():
        stated = source.unit_cost_per_kwh
        costs[name] = _levelised_cost(site, name) if stated is None else stated
    return costs


def running_cost(unit: Backup, power_kw: float) -> float:
    """For each kWh at this load: fuel, and the upkeep and wear that go by running hours."""
    cost = unit.cost or Cost()
    hourly = cost.om_per_hour + ((cost.replacement or 0) / cost.life_hours if cost.life_hours else 0)
    return (hourly + unit.rates.cost_per_h) / power_kw + unit.rates.cost_per_kwh


def _battery_cost(unit: Battery) -> float:
    if unit.wear_cost_per_kwh or not (unit.cost and unit.cost.life_cycles):
        return unit.wear_cost_per_kwh
    return (unit.cost.replacement or 0) / (unit.cost.life_cycles * unit.capacity_kwh)


def _levelised_cost(site: Site, name: str) -> float:
    """Annualised capital and upkeep, over a year's yield: Acakpovi (2016), eq. 2 and 3."""
    cost, economics = site.units[name].cost, site.economics
    if cost is None:
        return 0.0
    rate = real_rate(economics.discount_rate_pct / 100, economics.inflation_pct / 100) if economics else 0.0
    years = cost.life_years or (economics.years if economics else TYPICAL_LIFE_YEARS)
    yearly = cost.capital * recovery_factor(rate, years) + cost.om_per_year + cost.om_per_hour * HOURS
    return yearly / max(_mean_kw(site, name) * HOURS, 1.0)


def _mean_kw(site: Site, name: str) -> float:
    unit = site.renewables[name]
    times_s, step_s, weather = typical_days(site)
    if unit.model and weather.keys() >= set(weather_needed(unit)):
        return float(available_kw(site, name, weather, times_s, step_s).mean())
    return unit.rated_kw * unit.variation.capacity_factor
