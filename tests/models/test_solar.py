"""The solar models against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from controller.models import pv, sun

TIMES = pd.date_range("2026-01-01", periods=8760, freq="h", tz="UTC")
TIMES_S = np.array([time.timestamp() for time in TIMES])
PLACES = [(9.63, 8.89), (63.4, 10.1), (-33.9, 151.2), (36.1, -79.95)]
PLANE_W_M2, AIR_C = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1100, 12), [-10.0, 20.0, 40.0]))


@pytest.mark.parametrize(("latitude", "longitude"), PLACES)
def test_the_sun_is_within_a_fiftieth_of_a_degree_of_pvlibs(latitude, longitude):
    theirs = pvlib.solarposition.get_solarposition(TIMES[::7], latitude, longitude)
    zenith, azimuth = np.radians(theirs.zenith), np.radians(theirs.azimuth)
    expected = np.array([np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)])
    apart = np.linalg.norm(sun.direction(TIMES_S[::7], latitude, longitude) - expected, axis=0)
    assert np.degrees(apart).max() < 0.02


def test_declination_agrees_with_heipangs_equation_14():
    at_the_pole = np.degrees(np.arcsin(sun.direction(TIMES_S[12::24], 90, 0)[2]))
    printed = 23.45 * np.sin(np.radians(360 / 365 * (284 + np.arange(1, 366))))
    assert at_the_pole == pytest.approx(printed, abs=1.2)


def test_light_above_the_air_peaks_at_noon_and_matches_pvlib():
    ours = sun.extraterrestrial_w_m2(TIMES_S - 30, 60, 9.63, 0)
    zenith = pvlib.solarposition.get_solarposition(TIMES, 9.63, 0).zenith
    normal = pvlib.irradiance.get_extra_radiation(TIMES, solar_constant=1367, method="asce")
    assert ours == pytest.approx((normal * np.cos(np.radians(zenith))).clip(0).to_numpy(), abs=2)
    assert set(ours.reshape(365, 24).argmax(axis=1)) == {12}


@pytest.mark.parametrize(("latitude", "longitude"), PLACES)
@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 180), (60, 90), (15, 0)])
def test_a_tilted_plane_matches_pvlib(latitude, longitude, tilt, azimuth):
    times, times_s = TIMES[::5], TIMES_S[::5]
    position = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    normal = pvlib.irradiance.get_extra_radiation(times, solar_constant=1367, method="asce")
    clearness = np.random.default_rng(1).uniform(0.05, 0.8, len(times))
    ground = (normal * np.cos(np.radians(position.zenith))).clip(0) * clearness
    parts = pvlib.irradiance.orgill_hollands(ground, position.zenith, times, dni_extra=normal)
    theirs = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, position.zenith, position.azimuth, parts["dni"], ground, parts["dhi"], albedo=0.2
    ).poa_global.to_numpy()
    plane = {"tilt_deg": tilt, "azimuth_deg": azimuth, "albedo": 0.2}
    ours = sun.tilted_w_m2(
        ground.to_numpy(), times_s - 30, 60, latitude=latitude, longitude=longitude, **plane
    )
    high = position.zenith.to_numpy() < 85
    assert ours[high] == pytest.approx(theirs[high], abs=3)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.005)


def test_light_at_night_or_on_the_horizon_is_not_magnified():
    plane = {"tilt_deg": 90, "azimuth_deg": 90, "albedo": 0.2}
    ours = sun.tilted_w_m2(np.full(8760, 20.0), TIMES_S, 3600, latitude=63.4, longitude=10.1, **plane)
    assert 0 < ours.min() <= ours.max() < 50


def test_cell_temperature_without_efficiency_is_pvlibs_ross_model():
    expected = pvlib.temperature.ross(PLANE_W_M2, AIR_C, noct=45)
    assert pv.cell_temperature_c(PLANE_W_M2, AIR_C, 45) == pytest.approx(expected)


def test_cell_temperature_balances_heat_at_the_cells_own_efficiency():
    cell_c = pv.cell_temperature_c(PLANE_W_M2, AIR_C, 45, 0.18, -0.004)
    efficiency = 0.18 * (1 - 0.004 * (cell_c - 25))
    assert cell_c == pytest.approx(AIR_C + 25 * PLANE_W_M2 / 800 * (1 - efficiency / 0.9))


def test_the_linear_model_is_pvlibs_pvwatts():
    expected = pvlib.pvsystem.pvwatts_dc(PLANE_W_M2, AIR_C, 1, -0.004)
    assert pv.linear_share(PLANE_W_M2, AIR_C, -0.004) == pytest.approx(expected)


def test_the_fill_factor_model_is_near_pvlibs_single_diode():
    diode_v = 1.2 * 60 * pv.VOLTS_PER_KELVIN * 298.15
    expected = pvlib.pvsystem.singlediode(9.8, 9.8 / np.expm1(39.9 / diode_v), 0.2, 1e9, diode_v)["p_mp"]
    module = {"open_circuit_v": 39.9, "short_circuit_a": 9.8, "cells": 60, "series_ohm": 0.2, "ideality": 1.2}
    power_w = pv.fill_factor_w(
        np.array([1000.0, 1000, 0]), np.array([25.0, 60, 25]), **module, alpha=1, beta=0.058, gamma=1.15
    )
    assert power_w[0] == pytest.approx(expected, rel=0.01)
    assert -0.5 < (power_w[1] / power_w[0] - 1) / 35 * 100 < -0.35  # % a degree, as for silicon
    assert power_w[2] == 0
