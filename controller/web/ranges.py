"""Warnings for an override that asks for more, or less, than the site file allows its unit."""

from collections.abc import Iterator

from controller.runtime.overrides import Order
from controller.site import Site
from controller.units import Battery, Machine


def range_warnings(site: Site, order: Order) -> list[str]:
    """Such an override is accepted, and the limit outweighs it."""
    if order.action == "reserve":
        batteries = {name: unit for name, unit in site.batteries.items() if order.unit in ("", name)}
        return [text for name, unit in batteries.items() for text in _of_reserve(name, unit, order.value)]
    return list(_of_hold(site, order.unit, order.value)) if order.action == "hold" else []


def _of_reserve(name: str, battery: Battery, soc_pct: float) -> Iterator[str]:
    asked = f"{name}: a reserve of {soc_pct:g} %"
    if soc_pct > battery.max_soc_pct:
        yield f"{asked} is above its max_soc_pct of {battery.max_soc_pct:g} %, and cannot be reached"
    if soc_pct < battery.min_soc_pct:
        yield f"{asked} is below its min_soc_pct of {battery.min_soc_pct:g} %, which is kept anyway"


def _of_hold(site: Site, name: str, power_kw: float) -> Iterator[str]:
    unit = site.units[name]
    key = unit.reverse_key if power_kw < 0 and unit.reverse_key else unit.rating_key
    asked = f"{name}: a hold at {power_kw:g} kW"
    if (most_kw := getattr(unit, key, None)) is not None and abs(power_kw) > most_kw:
        yield f"{asked} is beyond its {key} of {most_kw:g} kW, which still applies"
    if isinstance(unit, Machine) and 0 < power_kw < unit.min_kw:  # a hold at 0 stops it
        yield f"{asked} is below its min_kw of {unit.min_kw:g} kW, which still applies"
