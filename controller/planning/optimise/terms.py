"""The prices that a plan puts on what the site file does not price."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.planning.problem import Outlook, State
from controller.site import Site
from controller.units.battery import NEAR_PCT

_DREAD = 3.0  # a plan shuns a blackout as if it cost this many times what the site file says
_END_SHARE = 0.7  # of the usual price: a kWh that is left at the end may never be needed
_RUN_H = 4.0
_DAILY_DISCOUNT = 0.002


@dataclass(frozen=True)
class Terms:
    usual_price: float  # of a kWh that the site has to buy or burn fuel for
    shed_prices: Mapping[str, float]
    end_worth: float = 0.0  # of each kWh that the stores could still give after the last step
    starts_per_h: float = 0.0  # assumed of a running machine, until its runs are settled
    daily_discount: float = 0.0  # of two equal plans, take the one that pays later
    target_price: float = 0.0  # for each kWh and hour that a battery is below a level it should have
    exact: bool = True  # the future is known, and the cost is to be a true lower bound

    @property
    def dearest(self) -> float:
        """The price of a bus that cannot be balanced at all."""
        return max(self.shed_prices.values(), default=1000 * self.usual_price)


def exact_terms(site: Site) -> Terms:
    return Terms(1.0, {name: load.unserved_cost_per_kwh for name, load in site.loads.items()})


def cautious_terms(site: Site, state: State, outlook: Outlook) -> Terms:
    offers = [
        unit.rates.cost_per_kwh + unit.rates.cost_per_h / unit.rated_kw for unit in site.backups.values()
    ]
    highest, peak_price = max(offers, default=0.0), 0.0
    for grid in site.grids.values() if state.on_grid else ():
        price, peak_price = outlook.price + grid.fee_per_kwh, grid.peak_price_per_kw
        offers.append(float(np.average(np.abs(price), weights=outlook.hours)))
        highest = max(highest, price.max(), outlook.export_price.max())
    lost = [load.unserved_cost_per_kwh / 10 for load in site.loads.values()]
    usual = min(filter(None, offers), default=0.0) or min(filter(None, lost), default=1.0)
    highest = max(highest, usual)
    # Like the rules, a plan sheds no load to save money or to meet a charge target.
    target_price = 2 * highest
    least = 3 * (highest + peak_price)
    if _has_a_floor(site, state):
        least += target_price * outlook.hours.sum()
    shed_prices = {name: least + _DREAD * load.unserved_cost_per_kwh for name, load in site.loads.items()}
    return Terms(
        usual,
        shed_prices,
        end_worth=_END_SHARE * usual,
        starts_per_h=1 / _RUN_H,
        daily_discount=_DAILY_DISCOUNT,
        target_price=target_price,
        exact=False,
    )


def _has_a_floor(site: Site, state: State) -> bool:
    table = site.planning
    stormy = table.storm_reserve_pct and state.time_s < table.storm_reserve_until_s(site.site.zone)
    too_low = any(
        state.levels.get(name, 100) < battery.min_soc_pct - NEAR_PCT
        for name, battery in site.batteries.items()
    )
    return bool(stormy or state.reserve_pct or too_low)
