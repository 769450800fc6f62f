"""Photovoltaic power from irradiance in the modules' plane (W/m²) and temperature (°C)."""

import numpy as np

from controller.models.arrays import Floats

STC_W_M2, STC_C = 1000.0, 25.0  # standard test conditions
NOCT_W_M2, NOCT_AIR_C = 800.0, 20.0  # the conditions of the nominal operating cell temperature
ABSORBED = 0.9  # the share of light that passes the cover and stays in the cell
KELVIN = 273.15
VOLTS_PER_KELVIN = 8.617333e-5  # Boltzmann's constant over the electron's charge


def cell_temperature_c(
    plane_w_m2: Floats, air_c: Floats, noct_c: float, efficiency: float = 0, power_per_c: float = 0
) -> Floats:
    """The cell's heat balance: Maren et al. (2024), eq. 3. With no efficiency it is their eq. 22."""
    rise_c = (noct_c - NOCT_AIR_C) * plane_w_m2 / NOCT_W_M2
    converted = efficiency / ABSORBED
    heated_c = air_c + rise_c * (1 - converted * (1 - power_per_c * STC_C))
    return heated_c / (1 + rise_c * power_per_c * converted)


def linear_share(plane_w_m2: Floats, cell_c: Floats, power_per_c: float) -> Floats:
    """Power as a share of the rating: Maren et al. (2024), eq. 1; Acakpovi (2016), eq. 5 and 6."""
    return plane_w_m2 / STC_W_M2 * (1 + power_per_c * (cell_c - STC_C))


def fill_factor_w(
    plane_w_m2: Floats,
    cell_c: Floats,
    *,
    open_circuit_v: float,
    short_circuit_a: float,
    cells: int,
    series_ohm: float,
    ideality: float,
    alpha: float,
    beta: float,
    gamma: float,
) -> Floats:
    """One module's power: Zhou's model, as in Maren et al. (2024), eq. 21, with temperatures in kelvin."""
    suns = np.maximum(plane_w_m2, 1e-3) / STC_W_M2
    cell_k = cell_c + KELVIN
    volts = open_circuit_v / (1 - beta * np.log(suns)) * ((STC_C + KELVIN) / cell_k) ** gamma
    amperes = short_circuit_a * suns**alpha
    normalised = volts / (cells * ideality * VOLTS_PER_KELVIN * cell_k)
    fill = (normalised - np.log(normalised + 0.72)) / (1 + normalised) * (1 - series_ohm * amperes / volts)
    return np.where(plane_w_m2 > 0, fill * volts * amperes, 0.0)
