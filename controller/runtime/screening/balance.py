"""What the meters add up to, for the checks that hold one meter against the others."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.site import Site
from drivers.reading import NEVER_READ, Reading


class Balance(NamedTuple):
    powers_kw: Mapping[str, float]  # of the meters that are read
    kw: float  # supply less demand, by those


def balance_of(site: Site, readings: Mapping[str, Mapping[str, Reading]]) -> Balance:
    powers_kw = known_powers_kw(readings)
    return Balance(powers_kw, net_kw(site, powers_kw))


def known_powers_kw(readings: Mapping[str, Mapping[str, Reading]]) -> dict[str, float]:
    return {
        name: power_kw
        for name, points in readings.items()
        if (power_kw := points.get("power_kw", NEVER_READ).value) is not None
    }


def net_kw(site: Site, powers_kw: Mapping[str, float]) -> float:
    """Supply less demand."""
    return sum([sign * powers_kw[name] for name, sign in site.signs.items() if name in powers_kw])
