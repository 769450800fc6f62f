"""Stores and the converter: what a power at the terminals (kW) does behind them.

Each efficiency applies once, where power crosses it. This is Acakpovi et al. (2020), eq. 13 to 18,
and Maren et al. (2024), eq. 24 and 25, as an energy balance.
"""

import numpy as np

from controller.models.arrays import Floats

HYDROGEN_KWH_PER_KG = 33.33  # the lower heating value


def drawn_kw(power_kw: Floats, in_efficiency: float, out_efficiency: float) -> Floats:
    """What leaves a battery's cells, or a converter's DC side, for this output. Negative is inwards."""
    return np.where(power_kw > 0, power_kw / out_efficiency, power_kw * in_efficiency)


def self_discharged(stored: Floats, pct_per_h: float, hours: float) -> Floats:
    """What is left of a charge after standing."""
    return stored * np.float64(1 - pct_per_h / 100) ** hours


def electrolyser_kg_per_h(power_kw: Floats, kwh_per_kg: float) -> Floats:
    """Hydrogen into the tank."""
    return power_kw / kwh_per_kg


def fuel_cell_kg_per_h(power_kw: Floats, idle_kg_per_h: float, kg_per_kwh: float) -> Floats:
    """Hydrogen out of the tank: the fuel curve of eq. 16, and nothing at rest."""
    return np.where(power_kw > 0, idle_kg_per_h + kg_per_kwh * power_kw, 0.0)
