"""Wind and water, the models' tables in the site file, and the papers' right values for them."""

import numpy as np
import pytest
from scipy import stats

from controller.models import wind
from controller.models.finance import real_rate, recovery_factor
from controller.models.wind import Weibull
from controller.resource.available import available_kw, weather_needed
from controller.site import parse_site
from drivers.errors import InputError

AT_10_M = np.array([3.72, 3.99, 4.05, 3.6, 3.18, 3.25, 4.47, 4.63, 4.6, 3.71, 3.96, 3.33])
AT_80_M = [4.98, 5.34, 5.42, 4.82, 4.25, 4.35, 5.98, 6.19, 6.15, 4.96, 5.30, 4.46]
RAMP = {"type": "ramp", "cut_in_m_s": 2.5, "rated_m_s": 15, "cut_out_m_s": 24}
TABLE = {"type": "table", "speeds_m_s": [2.5, 4, 15, 24], "power_kw": [0, 0.19, 10, 10]}
ROTOR = {"type": "coefficient", "rotor_diameter_m": 4}


def site_of(kind, model, place=None, **keys):
    unit = {"kind": kind, "rated_kw": 10, "model": model, **keys}
    return parse_site({"site": {"name": "test", **(place or {})}, "units": {"source": unit}})


def power_kw(site, **weather):
    columns = {key: np.array(values, dtype=float) for key, values in weather.items()}
    assert set(weather_needed(site.renewables["source"])) == set(columns)
    noon_in_june_s = np.full(len(next(iter(columns.values()))), 1_750_505_400.0)
    return available_kw(site, "source", columns, noon_in_june_s, 3600)


def test_doderkopes_wind_at_80_m():
    at_hub = wind.speed_at_height_m_s(AT_10_M, 10, 80, 0.14)
    assert at_hub == pytest.approx(AT_80_M, abs=0.0051)
    assert at_hub.mean() == pytest.approx(5.18, abs=0.005)


def test_doderkopes_turbine_gives_19823_kwh_a_year():
    site = site_of("wind", RAMP | {"hub_height_m": 80})
    means_kw = [
        power_kw(site, wind_speed_m_s=Weibull.of_mean(m, 2).speeds_m_s(20_000)).mean() for m in AT_10_M
    ]
    hours = 24 * np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    assert hours @ means_kw == pytest.approx(19_823, abs=2)


def test_the_straight_curve_overstates_light_wind_and_a_table_does_not():
    speeds = [0, 2.5, 4, 15, 24, 24.1]
    assert power_kw(site_of("wind", RAMP), wind_speed_m_s=speeds) == pytest.approx([0, 0, 1.2, 10, 10, 0])
    two = site_of("wind", TABLE, rated_kw=20, pieces=2)
    assert power_kw(two, wind_speed_m_s=speeds) == pytest.approx([0, 0, 0.38, 20, 20, 0])


def test_heipangs_curve_holds_its_rating_above_rated_speed():
    site = site_of("wind", RAMP | {"cut_in_m_s": 4, "rated_m_s": 16, "exponent": 2.5})
    assert power_kw(site, wind_speed_m_s=[9, 20]) == pytest.approx([10 * (243 - 32) / (1024 - 32), 10])


def test_accras_coefficient_as_printed():
    speeds = np.array([2.1, 2.6, 4.6, 5.1])
    assert wind.power_coefficient(speeds, 4, 100) == pytest.approx([-0.519, 0.131, 0.344, 0.273], abs=5e-4)
    site = site_of("wind", ROTOR | {"rotor_rpm": 100})
    assert power_kw(site, wind_speed_m_s=[0, 2.1, 5.1]) == pytest.approx([0, 0, 0.2787], abs=1e-3)


def test_accras_coefficient_from_its_table():
    site = site_of("wind", ROTOR | {"speeds_m_s": [2.1, 5.1], "coefficients": [0.27, 0.45]})
    assert power_kw(site, wind_speed_m_s=[5.1]) == pytest.approx(
        0.5 * 1.225 * 4 * np.pi * 0.45 * 5.1**3 / 1e3
    )


def test_accras_hydro():
    site = site_of("hydro", {"type": "head", "head_m": 10, "efficiency": 0.8})
    assert power_kw(site, flow_l_s=[50, 50_000]) == pytest.approx([3.924, 10])


def test_doderkopes_rates():
    rate = real_rate(0.09, 0.145)
    assert rate == pytest.approx(-0.04803, abs=5e-6)
    assert recovery_factor(rate, 25) == pytest.approx(0.01982, abs=5e-6)
    assert recovery_factor(0, 25) == 0.04
    assert recovery_factor(0.05, 25) == pytest.approx(0.0709525)


@pytest.mark.parametrize("k", [0.9, 2, 7])
def test_the_weibull_fit_matches_scipy(k):
    speeds = 6 * np.random.default_rng(2).weibull(k, 2000)
    shape, _, scale = stats.weibull_min.fit(speeds, floc=0)
    assert Weibull.fit(np.append(speeds, [0, 0])) == pytest.approx((shape, scale), rel=1e-4)


def test_steady_wind_has_no_weibull_fit():
    assert Weibull.fit(np.zeros(5)) is None
    assert Weibull.fit(np.full(5, 3.0)) is None


def test_weibull_at_height_and_its_power_density():
    assert Weibull(2, 5).at_height(10, 80) == pytest.approx((2.44796, 8.94126), rel=1e-4)
    assert Weibull(2, 5).at_height(10, 80, 0.14).c_m_s == pytest.approx(5 * 8**0.14)
    cubes = Weibull(2, 5).speeds_m_s(100_000) ** 3
    assert Weibull(2, 5).power_density_w_m2() == pytest.approx(1.225 / 2 * cubes.mean(), rel=1e-3)


def test_thin_air_lowers_the_curve_but_moves_no_cut_out():
    assert wind.air_density_kg_m3(0, np.array(15.0)) == pytest.approx(1.225, abs=1e-3)
    assert wind.air_density_kg_m3(2000, np.array(2.0)) == pytest.approx(1.0065, abs=1e-3)
    site = site_of("wind", RAMP | {"elevation_m": 2000})
    high = power_kw(site, wind_speed_m_s=[10, 20, 24.5], temperature_c=[2, 2, 2])
    assert high == pytest.approx([5.493, 10, 0], abs=0.01)


@pytest.mark.parametrize(("latitude", "brighter"), [(-35, True), (35, False)])
def test_an_array_faces_the_equator(latitude, brighter):
    site = site_of("pv", {"type": "linear", "tilt_deg": 45}, {"latitude": latitude, "longitude": 0})
    assert (power_kw(site, irradiance_w_m2=[500])[0] > 6) == brighter


def test_unknown_weather_gives_unknown_power():
    assert np.isnan(power_kw(site_of("wind", RAMP), wind_speed_m_s=[np.nan, 5])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("kind", "model", "message"),
    [
        (
            "wind",
            TABLE | {"speeds_m_s": [2, 15, 4, 24]},
            "model.speeds_m_s: the curve is out of order: 4 comes",
        ),
        ("wind", TABLE | {"power_kw": [0, 1]}, "has 4 speeds_m_s but 2 power_kw"),
        ("wind", RAMP | {"rated_m_s": 2}, "rated_m_s and cut_out_m_s are out of order"),
        ("wind", RAMP | {"hub_heigth_m": 2}, "did you mean 'hub_height_m'"),
        ("wind", ROTOR, "give either speeds_m_s with coefficients, or rotor_rpm"),
        ("wind", ROTOR | {"speeds_m_s": [1, 2], "coefficients": [0.3, 0.7]}, r"coefficients\[2\]"),
        ("pv", RAMP, "a 'ramp' model is for wind, not pv"),
        ("pv", {"type": "linear", "tilt_deg": 20}, "needs latitude and longitude"),
        ("pv", {"type": "linaer"}, "did you mean 'linear'"),
    ],
)
def test_impossible_models_are_named(kind, model, message):
    with pytest.raises(InputError, match=message):
        site_of(kind, model)
