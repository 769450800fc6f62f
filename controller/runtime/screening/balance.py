"""What the meters add up to, for the checks that hold one meter against the others."""

from collections.abc import Mapping

from controller.site import Site
from drivers.reading import NEVER_READ, Reading


def known_powers_kw(readings: Mapping[str, Mapping[str, Reading]]) -> dict[str, float]:
    return {
        name: power_kw
        for name, points in readings.items()
        if (power_kw := points.get("power_kw", NEVER_READ).value) is not None
    }


def others_kw(site: Site, powers_kw: Mapping[str, float], but: str = "") -> float:
    """Supply less demand, by every meter but one."""
    return sum(power_kw * site.units[name].sign for name, power_kw in powers_kw.items() if name != but)
