"""The wind's statistics and its change with height, and turbines' power. Speeds are in m/s."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from controller.models.arrays import Floats

SEA_LEVEL_KG_M3 = 1.225


class Weibull(NamedTuple):
    """A distribution of wind speed. Equation numbers are those of Acakpovi et al. (2020)."""

    k: float
    c_m_s: float

    @classmethod
    def of_mean(cls, mean_m_s: float, k: float) -> Self:
        return cls(k, mean_m_s / math.gamma(1 + 1 / k))

    @classmethod
    def fit(cls, speeds_m_s: Floats) -> Self | None:
        """Maximum likelihood (eq. 2 to 5), without the calms. None if the speeds do not vary."""
        moving = speeds_m_s[speeds_m_s > 0]
        if not moving.size or moving.min() == moving.max():
            return None
        logs = np.log(moving / moving.max())  # scaled, so that no power overflows
        low, high = 0.01, 1000.0
        for _ in range(50):  # the likelihood's slope falls with k, so bisection cannot fail
            k = math.sqrt(low * high)
            rising = 1 / k + logs.mean() > np.average(logs, weights=np.exp(k * logs))
            low, high = (k, high) if rising else (low, k)
        return cls(k, float(moving.max() * np.exp(k * logs).mean() ** (1 / k)))

    def speeds_m_s(self, count: int) -> Floats:
        """Equally likely speeds, rising: the middles of `count` equal slices of eq. 1."""
        return self.c_m_s * (-np.log1p(-(np.arange(count) + 0.5) / count)) ** (1 / self.k)

    def at_height(self, from_m: float, to_m: float, shear: float | None = None) -> "Weibull":
        """The distribution at another height (eq. 6 and 7). With no shear given, it follows eq. 8."""
        below, above = (1 - 0.088 * math.log(height_m / 10) for height_m in (from_m, to_m))
        if shear is None:
            shear = (0.37 - 0.088 * math.log(self.c_m_s)) / above
        return Weibull(self.k * below / above, self.c_m_s * (to_m / from_m) ** shear)

    def power_density_w_m2(self, density_kg_m3: float = SEA_LEVEL_KG_M3) -> float:
        """Mean power in the wind (eq. 9)."""
        return density_kg_m3 / 2 * self.c_m_s**3 * math.gamma(1 + 3 / self.k)


def speed_at_height_m_s(speed_m_s: Floats, from_m: float, to_m: float, shear: float) -> Floats:
    """The power law: Maren et al. (2024), eq. 4."""
    return speed_m_s * math.pow(to_m / from_m, shear)


def air_density_kg_m3(elevation_m: float, air_c: Floats) -> Floats:
    """Dry air at the pressure of the International Standard Atmosphere."""
    pressure_pa = 101_325 * math.pow(1 - 2.25577e-5 * elevation_m, 5.25588)
    return pressure_pa / (287.05 * (air_c + 273.15))


def ramp_share(
    speed_m_s: Floats, cut_in_m_s: float, rated_m_s: float, cut_out_m_s: float, exponent: float
) -> Floats:
    """Power as a share of the rating.

    Exponent 1 is Acakpovi et al. (2020), eq. 11; exponent 2.5 is Maren et al. (2024), eq. 5.
    """
    rise = (speed_m_s**exponent - cut_in_m_s**exponent) / (rated_m_s**exponent - cut_in_m_s**exponent)
    return np.where(speed_m_s <= cut_out_m_s, np.clip(rise, 0, 1), 0.0)


def tabulated(speed_m_s: Floats, speeds_m_s: Sequence[float], values: Sequence[float]) -> Floats:
    """Straight lines between a curve's points, and zero outside them."""
    return np.interp(speed_m_s, speeds_m_s, values, left=0, right=0)


def power_coefficient(speed_m_s: Floats, diameter_m: float, rotor_rpm: float) -> Floats:
    """For a rotor at fixed speed and no pitch: Acakpovi (2016), eq. 8 to 11. Negative where it would drag."""
    tip_m_s = rotor_rpm * math.pi * diameter_m / 60
    inverse_ratio = speed_m_s / tip_m_s - 0.03
    return 0.73 * (151 * inverse_ratio - 13.2) * np.exp(-18.4 * inverse_ratio)


def rotor_kw(speed_m_s: Floats, diameter_m: float, coefficient: Floats) -> Floats:
    """Power in air of sea-level density: Acakpovi (2016), eq. 7."""
    return SEA_LEVEL_KG_M3 / 2 * math.pi * diameter_m**2 / 4 * coefficient * speed_m_s**3 / 1000
