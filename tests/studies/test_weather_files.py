"""One year of weather, written in each format's own way of telling the time, must read the same."""

import json
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pvlib
import pytest

from controller.models.sun import extraterrestrial_w_m2
from drivers.errors import InputError
from simulators.studies.case import load_case
from simulators.studies.weather_files import read_weather

GREENSBORO = Path(pvlib.__file__).parent / "data/723170TYA.CSV"  # NREL's TMY3, as pvlib ships it
LATITUDE, LONGITUDE = 36.1, -79.95
PLACE = (
    f"Latitude (decimal degrees): {LATITUDE}\nLongitude (decimal degrees): {LONGITUDE}\nElevation (m): 273\n"
)
SITE = f"""[site]
name = "test"
latitude = {LATITUDE}
longitude = {LONGITUDE}
[units.pv]
kind = "pv"
rated_kw = 1
model = {{ type = "linear", tilt_deg = 30, power_pct_per_c = -0.4 }}
[units.home]
kind = "load"
demand = {{ daily_kwh = 1 }}
"""


def hours(middle_h, count=8760):
    """Labels from New Year, and the sunlight of the hour whose middle is `middle_h` after each, in UTC."""
    labels = [datetime(2021, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(count)]
    starts_s = np.array([label.timestamp() for label in labels]) + 3600 * (middle_h - 0.5)
    return zip(
        labels,
        (0.6 * extraterrestrial_w_m2(starts_s, 3600, LATITUDE, LONGITUDE)).round(1).tolist(),
        strict=True,
    )


def epw(middle_h=5.5, comment="none"):
    head = [
        f"LOCATION,Town,NC,USA,TMY,1,{LATITUDE},{LONGITUDE},-5.0,273",
        *["X,0"] * 5,
        f"COMMENTS 2,{comment}",
    ]
    rows = [
        f"{2000 + t.month},{t.month},{t.day},{t.hour + 1},0,?,21,0,0,0,0,0,0,{sun},0,0,0,0,0,0,0,4"
        + ",0" * 13
        for t, sun in hours(middle_h)
    ]
    return "\n".join([*head, "DATA PERIODS,1,1,Data,Sunday,1/1,12/31", *rows])


def pvgis_typical():
    months = "".join(f"{month},{2000 + month}\n" for month in range(1, 13))
    rows = "".join(f"{2000 + t.month}{t:%m%d:%H%M},21,{sun},4\n" for t, sun in hours(0.2))
    head = f"{PLACE}Irradiance Time Offset (h): 0.2\nmonth,year\n{months}"
    return f"{head}time(UTC),T2m,G(h),WS10m\n{rows}\nT2m: air\n"


def pvgis_json():
    rows = [{"time(UTC)": f"{t:%Y%m%d:%H%M}", "T2m": 21, "G(h)": sun, "WS10m": 4} for t, sun in hours(0.2)]
    inputs = {"location": {"latitude": LATITUDE, "longitude": LONGITUDE, "irradiance_time_offset": 0.2}}
    return json.dumps(
        {"inputs": inputs, "outputs": {"months_selected": [], "tmy_hourly": rows}, "meta": {"inputs": {}}}
    )


def pvgis_hourly(slope=0):
    rows = "".join(f"{t:%Y%m%d:%H}10,{sun / 2},{sun / 2},0,21,4,0\n" for t, sun in hours(1 / 6))
    head = f"{PLACE}Radiation database:\tPVGIS-SARAH3\n\n\nSlope: {slope} deg. \nAzimuth: 0 deg. \n"
    return f"{head}time,Gb(i),Gd(i),Gr(i),T2m,WS10m,Int\n{rows}\nT2m: air\n"


def nasa_power(standard="LST", unit="Wh/m^2", count=8760):
    head = f"-BEGIN HEADER-\nDates (month/day/year): 01/01/2021 through 12/31/2021 in {standard}\n"
    head += (
        f"Location: Latitude  {LATITUDE}   Longitude {LONGITUDE}\nALLSKY_SFC_SW_DWN  Irradiance ({unit})\n"
    )
    scale, middle_h = 0.0036 if "MJ" in unit else 1, 5.5 if standard == "LST" else 0.5
    rows = [f"{t.year},{t.month},{t.day},{t.hour},{sun * scale},21,4" for t, sun in hours(middle_h, count)]
    return "\n".join([f"{head}-END HEADER-", "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M,WS10M", *rows])


@pytest.fixture
def write(tmp_path):
    def file(text, name="weather.txt", **options):
        (tmp_path / name).write_text(text, **options)
        return tmp_path / name

    return file


@pytest.mark.parametrize(
    "text",
    [
        epw,
        lambda: epw(0.2, "Irradiance Time Offset (h):-0.8"),
        pvgis_typical,
        pvgis_json,
        pvgis_hourly,
        nasa_power,
        lambda: nasa_power("UTC", "MJ/hr"),
        lambda: nasa_power().replace(",", "; ").replace(".", ",").replace(",", ".", 2) + "\n;;\n",
    ],
)
def test_each_format_puts_the_sun_at_the_right_time(write, text):
    weather = read_weather(write(text(), encoding="utf-8-sig", newline="\r\n"))
    expected = 0.6 * extraterrestrial_w_m2(weather.times_s, 3600, LATITUDE, LONGITUDE)
    assert abs(weather.columns["irradiance_w_m2"] - expected).max() < 2
    assert (set(weather.columns["wind_speed_m_s"]), set(weather.columns["temperature_c"])) == ({4}, {21})
    assert (len(weather.times_s), weather.latitude, weather.tilted) == (8760, LATITUDE, False)


def test_a_real_tmy3_file_yields_what_pvlib_makes_of_it(sim, write):
    frame, _ = pvlib.iotools.read_tmy3(GREENSBORO, coerce_year=2025)
    position = pvlib.solarposition.get_solarposition(frame.index.shift(-30, "min"), LATITUDE, LONGITUDE)
    sky = [frame[name].to_numpy() for name in ("dni", "ghi", "dhi")]
    plane = pvlib.irradiance.get_total_irradiance(
        30, 180, position.zenith, position.azimuth, *sky, albedo=0.2
    )
    light = plane.poa_global.to_numpy()
    theirs_kw = pvlib.pvsystem.pvwatts_dc(
        light, pvlib.temperature.ross(light, frame.temp_air, noct=45), 1, -0.004
    )
    ours_kw = load_case(write(SITE, "site.toml"), GREENSBORO).series.columns["pv.available_kw"]
    assert ours_kw.sum() == pytest.approx(theirs_kw.sum(), rel=0.02)
    assert np.corrcoef(ours_kw, theirs_kw)[0, 1] > 0.998


def test_weather_is_laid_on_the_dates_of_a_series(write):
    rows = "".join(f"2030-07-01T{quarter // 4:02}:{quarter % 4 * 15:02}Z,2,9\n" for quarter in range(96))
    series = write(f"time,home.demand_kw,pv.available_kw\n{rows}", "loads.csv")
    case = load_case(write(SITE, "site.toml"), series, write(epw()))
    expected = 0.6 * extraterrestrial_w_m2(case.series.times_s[::4], 3600, LATITUDE, LONGITUDE)
    assert case.series.columns["weather.irradiance_w_m2"][::4] == pytest.approx(expected, abs=2)
    assert case.series.columns["pv.available_kw"].max() < 1
    assert not case.synthetic
    with pytest.raises(InputError, match="neither the series' dates nor a whole year"):
        load_case(case.path, series, write(nasa_power(count=48)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            lambda: nasa_power(count=48).replace("2021,1,2,3,0.0,21", "2021,1,2,3,0.0,-999"),
            "08:00 UTC: a gap in temp",
        ),
        (lambda: nasa_power(count=48).replace("2021,1,2,3,0.0,21,4\n", ""), "07:00 UTC: a gap in the hours"),
        (lambda: nasa_power(count=48).replace(",HR,", ",DOY,"), "hourly data"),
        (lambda: epw().replace("?,21,", "?,99.9,", 1), "a gap in temperature_c: 99.9"),
        (lambda: pvgis_typical()[:5000], "cut short"),
        (lambda: pvgis_json()[:5000], "cut short"),
        (lambda: pvgis_hourly(35), "slope of 0"),
        (lambda: nasa_power(count=48).replace(",21,", ",#N/A,", 1), "line 7, column T2M"),
        (lambda: "hello", "not a weather file"),
    ],
)
def test_a_bad_weather_file_is_named(sim, write, text, message):
    assert sim("study", write(SITE, "site.toml"), "--weather", write(text())).refuses("weather.txt", message)


def test_a_file_for_another_place_is_noted(write):
    site = write(SITE.replace("36.1", "50"), "site.toml")
    assert "not near this site" in load_case(site, write(nasa_power(count=48))).notes[0]


def test_the_missing_extra_is_named(sim, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib.iotools", None)
    assert sim("study", write(SITE, "site.toml"), GREENSBORO).refuses("microgrid-controller[weather]")
