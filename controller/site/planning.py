"""The `[planning]` table: where forecasts and prices come from, and what the owner asks of a plan."""

from datetime import datetime, tzinfo
from math import inf

from controller.site.quantities import Percent, Positive
from drivers.schema import Table


class Planning(Table):
    storm_reserve_pct: Percent | None = None
    storm_reserve_until: datetime | None = None
    full_charge_every_days: Positive | None = None

    def storm_reserve_until_s(self, zone: tzinfo) -> float:
        until = self.storm_reserve_until
        return inf if until is None else until.replace(tzinfo=until.tzinfo or zone).timestamp()
