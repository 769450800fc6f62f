import numpy as np
import pytest

from controller.models.sun import extraterrestrial_w_m2
from controller.models.wind import Weibull
from controller.resource.year import Calendar, demand_kw, synthetic_weather, year_times_s
from controller.site import parse_site
from controller.units.models import Demand

CLIMATE = {
    "irradiation_kwh_m2_day": [0.2, 0.9, 2.1, 3.6, 4.8, 5.2, 4.7, 3.6, 2.2, 1.0, 0.3, 0.1],
    "wind_speed_m_s": [7, 7, 6, 5, 4, 4, 0, 4, 5, 6, 7, 8],
    "temperature_c": [-3, -2, 0, 4, 9, 12, 15, 14, 10, 5, 1, -2],
}
PLACE = {"name": "north", "latitude": 63.4, "longitude": 10.1, "timezone": "Europe/Oslo"}
SITE = parse_site({"site": PLACE, "climate": CLIMATE, "units": {"homes": {"kind": "load"}}})
ZONE = SITE.site.zone
TIMES_S = year_times_s(ZONE)
CALENDAR = Calendar.of(TIMES_S, ZONE)


def monthly_mean(values):
    return np.bincount(CALENDAR.month, values) / np.bincount(CALENDAR.month)


def test_each_month_keeps_its_mean():
    weather = synthetic_weather(SITE, 0)
    assert monthly_mean(weather["irradiance_w_m2"]) * 0.024 == pytest.approx(
        CLIMATE["irradiation_kwh_m2_day"]
    )
    assert monthly_mean(weather["wind_speed_m_s"]) == pytest.approx(CLIMATE["wind_speed_m_s"], rel=1e-3)
    assert monthly_mean(weather["temperature_c"]) == pytest.approx(CLIMATE["temperature_c"], abs=0.01)


def test_the_weather_is_physical():
    weather = synthetic_weather(SITE, 0)
    assert (weather["irradiance_w_m2"] <= 0.8 * extraterrestrial_w_m2(TIMES_S, 3600, 63.4, 10.1)).all()
    january = weather["wind_speed_m_s"][:744]
    assert Weibull.fit(january).k == pytest.approx(2, abs=0.01)
    assert np.corrcoef(january[1:], january[:-1])[0, 1] == pytest.approx(0.85, abs=0.06)


def test_the_seed_decides_the_year():
    first, again, other = (synthetic_weather(SITE, seed) for seed in (1, 1, 2))
    for key in ("irradiance_w_m2", "wind_speed_m_s"):
        assert (first[key] == again[key]).all()
        assert (first[key] != other[key]).any()


def test_demand_keeps_each_months_energy():
    bills = (4800, 4100, 4000, 4400, 5000, 4500, 4000, 4100, 4600, 4000, 4200, 4250)
    power_kw = demand_kw(Demand(monthly_kwh=bills, variability_pct=30), "a", TIMES_S, 3600, ZONE, 0)
    assert np.bincount(CALENDAR.month, power_kw) == pytest.approx(bills, rel=0.002)  # a clock change
    assert power_kw.min() > 0
    assert power_kw.std() > 0.3 * power_kw.mean()


@pytest.mark.parametrize("step_s", [900, 3600, 86_400])
def test_demand_follows_the_local_clock_at_any_step(step_s):
    evening = Demand(daily_kwh=6, shape=tuple(float(hour == 18) for hour in range(24)))
    times_s = np.arange(TIMES_S[0], TIMES_S[-1] + 3600, step_s)
    power_kw = demand_kw(evening, "a", times_s, step_s, ZONE, 0)
    assert power_kw.sum() * step_s / 3600 == pytest.approx(6 * 365)
    if step_s <= 3600:
        assert set(Calendar.of(times_s, ZONE).hour[power_kw > 0]) == {18}
