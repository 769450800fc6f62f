"""The connection to a public grid. Its limits are those of a contract, so it has no rating."""

from collections.abc import Iterator
from math import inf
from typing import Literal

from controller import reasons
from controller.constraints import Constraint, at_least, at_most
from controller.quantities import Amount, ClockTime, Number
from controller.reasons import Reason
from controller.units.base import BaseUnit, Role, Values


class Grid(BaseUnit):
    sign, role = 1, Role.GRID

    kind: Literal["grid"]
    import_kw: Amount | None = None
    """The most that may be imported."""
    export_kw: Amount | None = None
    """The most that may be exported; 0 forbids export."""
    fee_per_kwh: Number = 0
    """Added to the price of each imported kWh."""
    peak_price_per_kw: Amount = 0
    """Charged on the month's highest hourly mean import."""
    co2_kg_per_kwh: Amount = 0
    """Carbon dioxide for each imported kWh, for studies."""
    prices_published_at: ClockTime | None = None
    """The local time at which the next day's prices are known, such as "13:00"."""
    steady_s: Amount = 60
    """After an outage, the grid must be back this long before it is relied on."""

    @property
    def contract_kw(self) -> tuple[float, float]:
        return (
            -inf if self.export_kw is None else -self.export_kw,
            inf if self.import_kw is None else self.import_kw,
        )

    def ratings(self, name: str) -> Iterator[Constraint]:
        yield at_least(name, self.contract_kw[0], reasons.EXPORT_LIMIT)
        yield at_most(name, self.contract_kw[1], reasons.IMPORT_LIMIT)

    def excesses(self, name: str, value: Values) -> Iterator[Constraint]:
        yield at_least(name, self.contract_kw[0], reasons.PAST_EXPORT_LIMIT)
        yield at_most(name, self.contract_kw[1], reasons.PAST_IMPORT_LIMIT)

    def unattended_kw(self, power_kw: float, reason: Reason) -> tuple[float, float]:
        """It does not trip on its import limit."""
        return self.contract_kw[0], inf
