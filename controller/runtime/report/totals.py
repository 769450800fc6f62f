"""The site summed by kind of unit, which is how it is drawn."""

from controller.site import Site
from controller.units import Values

Totals = dict[str, dict[str, float | None]]  # by quantity and kind


def level_pct(site: Site, name: str, value: Values) -> float | None:
    """How full a battery or a tank is."""
    if (tank := site.tanks.get(name)) is None:
        return value(name, "soc_pct")
    mass_kg = site.tanks[name].level_kg(name, value)
    return None if mass_kg is None else 100 * mass_kg / tank.capacity_kg


def by_kind(site: Site, value: Values) -> Totals:
    """Over the units that were read. A kind of which none was read is None."""
    kinds = (unit.kind for unit in site.units.values() if unit.sign)
    powers_kw: dict[str, float | None] = dict.fromkeys(kinds)
    for name, unit in site.units.items():
        if unit.sign and (power_kw := value(name, "power_kw")) is not None:
            powers_kw[unit.kind] = (powers_kw[unit.kind] or 0.0) + power_kw
    capacities = {
        "battery": {name: unit.capacity_kwh for name, unit in site.batteries.items()},
        "hydrogen_tank": {name: unit.capacity_kg for name, unit in site.tanks.items()},
    }
    levels_pct = {kind: _mean_level_pct(site, sizes, value) for kind, sizes in capacities.items() if sizes}
    return {"power_kw": powers_kw, "level_pct": levels_pct}


def _mean_level_pct(site: Site, sizes: dict[str, float], value: Values) -> float | None:
    known = [(pct, size) for name, size in sizes.items() if (pct := level_pct(site, name, value)) is not None]
    return sum(pct * size for pct, size in known) / sum(size for _, size in known) if known else None
