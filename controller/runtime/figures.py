"""Figures for the whole site, which a query cannot add up across InfluxDB's measurements."""

from collections.abc import Collection

from controller.dispatch import Snapshot
from controller.runtime.cycle import Outcome
from controller.site.units import Battery, Genset, Grid


def site_figures(outcome: Outcome) -> dict[str, float]:
    """A sum with an unknown part is left out."""
    site, snapshot = outcome.site, outcome.snapshot
    paid = [(name, unit) for name, unit in site.units.items() if isinstance(unit, Battery | Genset | Grid)]
    parts: dict[str, Collection[float | None]] = {
        "load_kw": [snapshot.value(name, "power_kw") for name in site.loads] or [None],
        "renewable_kw": [snapshot.value(name, "power_kw") for name in site.renewables],
        "cost_per_h": [_cost_per_h(snapshot, name, unit) for name, unit in paid],
        "critical_alarms": [alarm.severity == "critical" for alarm in outcome.alarms],
    }
    return {name: float(sum(filter(None, values))) for name, values in parts.items() if None not in values}


def _cost_per_h(snapshot: Snapshot, name: str, unit: Battery | Genset | Grid) -> float | None:
    if (power_kw := snapshot.value(name, "power_kw")) is None:
        return None
    if isinstance(unit, Battery):
        return max(power_kw, 0.0) * unit.wear_cost_per_kwh
    if isinstance(unit, Genset):
        running = snapshot.value(name, "running")
        idling = power_kw > 0.01 * unit.rated_kw if running is None else running
        return (idling * unit.idle_l_per_h + max(power_kw, 0.0) * unit.l_per_kwh) * unit.fuel_price_per_l
    price = snapshot.value(name, "price_per_kwh")
    if power_kw < 0 and (export_price := snapshot.value(name, "export_price_per_kwh")) is not None:
        price = export_price
    if price is None:
        return None if power_kw else 0.0
    return power_kw * (price + unit.fee_per_kwh * (power_kw > 0))
