"""A unit's cash flows over the life of the project.

Capital is paid at the start, and upkeep and fuel at each year's end. A unit is replaced at each
multiple of its life, whole years or not, and at the end its unused life is credited at the replacement
price. All is discounted at the real rate.
"""

import math
from dataclasses import dataclass

from controller.models.finance import real_rate, recovery_factor
from controller.site.tables import Economics
from controller.units import Cost

KINDS = ("capital", "replacement", "upkeep", "fuel", "salvage")


@dataclass(frozen=True, slots=True)
class Use:
    """What a unit does in a year."""

    hours: float = 0
    cycles: float = 0
    wear_cost: float = 0  # of starts, or of discharging
    fuel_cost: float = 0  # for the grid, its bill


@dataclass(frozen=True, slots=True)
class CashFlows:
    """By kind: the money of each year from year 0, and its present value. Credits are negative."""

    yearly: dict[str, list[float]]
    present: dict[str, float]

    @property
    def npc(self) -> float:
        return sum(self.present.values())


def rate_of(economics: Economics) -> float:
    return real_rate(economics.discount_rate_pct / 100, economics.inflation_pct / 100)


def annuity(economics: Economics) -> float:
    """The present value of 1 paid at the end of every year."""
    return 1 / recovery_factor(rate_of(economics), economics.years)


def life_years(cost: Cost, use: Use) -> float:
    """The shortest of the unit's lives at this use; infinite if nothing wears it."""
    limits = ((cost.life_years, 1), (cost.life_hours, use.hours), (cost.life_cycles, use.cycles))
    return min((life / yearly for life, yearly in limits if life and yearly), default=math.inf)


def cash_flows(cost: Cost, use: Use, economics: Economics) -> CashFlows:
    years, decay = economics.years, math.log1p(rate_of(economics))
    life, price = life_years(cost, use), cost.replacement or 0.0
    lives = round(years / life, 9)  # so that a life that ends with the project buys no replacement
    renewals = max(math.ceil(lives) - 1, 0)
    unused = renewals + 1 - lives if cost.life_years or cost.life_hours or cost.life_cycles else 0
    done = [min(math.floor(round(year / life, 9)), renewals) for year in range(years + 1)]
    upkeep = cost.om_per_year + cost.om_per_hour * use.hours + use.wear_cost
    yearly = {
        "capital": [cost.capital] + [0.0] * years,
        "replacement": [0.0] + [price * (done[year + 1] - done[year]) for year in range(years)],
        "upkeep": [0.0] + [upkeep] * years,
        "fuel": [0.0] + [use.fuel_cost] * years,
        "salvage": [0.0] * years + [0.0 - price * unused],
    }
    present = {
        "capital": cost.capital,
        "replacement": price * _discounted_count(renewals, decay * life) if renewals else 0.0,
        "upkeep": upkeep * annuity(economics),
        "fuel": use.fuel_cost * annuity(economics),
        "salvage": yearly["salvage"][-1] * math.exp(-decay * years),
    }
    return CashFlows(yearly, present)


def _discounted_count(count: int, decay: float) -> float:
    """The sum of exp(-decay * n) for n from 1 to `count`."""
    return math.exp(-decay) * math.expm1(-decay * count) / math.expm1(-decay) if decay else count
