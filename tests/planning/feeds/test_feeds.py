import json
import threading
import time
from contextlib import closing
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from paho.mqtt.publish import single
from pytest import approx

from controller.planning.feeds import Feeds
from controller.planning.feeds.open_meteo import OpenMeteoSource
from controller.planning.forecast.features import weather_terms
from controller.site import parse_site
from drivers.errors import InputError
from tests.history.samples import no_space
from tests.mosquitto import Mosquitto
from tests.planning.cases import START_S, site_of
from tests.support import free_port, wait_for

PRICE = "grid.price_per_kwh"


def feeds_of(folder, planning, **keys):
    return closing(Feeds(site_of("pv grid load", planning, **keys), folder / "site.toml", folder))


def hours(feeds, column, count):
    return feeds.time_series[column].at(START_S + 3600.0 * np.arange(count)).tolist()


def test_a_file_is_aligned_by_time_read_again_and_outlasts_its_loss_and_a_restart(tmp_path):
    path = tmp_path / "prices.csv"
    rows = [f"25.06.2027 {hour:02}:00;0,{hour}" for hour in (2, 3, 4, 6, 7)]
    path.write_text("\r\n".join([f"time;{PRICE}", *rows]), encoding="utf-8-sig")
    with feeds_of(tmp_path, {"files": [str(path)]}, timezone="Europe/Oslo") as feeds:
        assert feeds.poll(START_S) and not feeds.poll(START_S)
        assert hours(feeds, PRICE, 7) == approx([0.2, 0.3, 0.4, np.nan, 0.6, 0.7, np.nan], nan_ok=True)
        assert feeds.prices(START_S + 3 * 3600) == {}

        path.write_text(f"time,{PRICE}\n2027-06-25T03:00Z,0.5\n2027-06-25T04:00Z,cheap\n")
        assert not feeds.poll(START_S) and "line 3" in feeds.problems[0]
        path.write_text(f"time,{PRICE}\n2027-06-25T03:00Z,0.5\n2027-06-25T04:00Z,\n")
        assert feeds.poll(START_S) and not feeds.problems
    path.unlink()
    with feeds_of(tmp_path, {"files": [str(path)]}) as feeds:
        feeds.poll(START_S)
        assert "cannot be read" in feeds.problems[0]
        assert hours(feeds, PRICE, 6) == approx([0.2, 0.3, 0.4, 0.5, 0.6, 0.7])


def test_a_damaged_store_of_forecasts_is_passed_over(tmp_path):
    (tmp_path / "forecasts.npz").write_bytes(b"PK\x03\x04 cut short")
    with feeds_of(tmp_path, {"files": ["absent.csv"]}) as feeds:
        assert not feeds.poll(START_S) and not feeds.time_series


def test_a_topic_overrides_the_tariff_and_a_bad_message_changes_nothing(tmp_path):
    with Mosquitto() as broker:

        def publish(payload):
            single("site/prices", payload, retain=True, hostname="127.0.0.1", port=broker.port)

        publish(
            json.dumps(
                [{"time": "2027-06-25T02:00:00+02:00", PRICE: -0.1}, {"time": START_S + 3600, PRICE: 0}]
            )
        )
        planning = {"topics": [{"url": f"{broker.url}/site/prices"}], "tariff": [{"price_per_kwh": 0.3}]}
        with feeds_of(tmp_path, planning) as feeds:

            def complains(words):
                return not feeds.poll(START_S) and words in "".join(feeds.problems)

            wait_for(lambda: feeds.poll(START_S), "the retained prices")
            for payload, words in [
                ("{}", "list of rows"),
                ("[{", "not valid JSON"),
                (json.dumps([{"time": "2027-06-25T00:00", PRICE: 1}]), "with its offset"),
                (json.dumps([{"time": START_S, PRICE: float("nan")}]), "number or null"),
                (json.dumps([{"time": START_S, "price": 1}]), f"none of {PRICE}"),
            ]:
                publish(payload)
                wait_for(lambda words=words: complains(words), words)
            broker.stop()
            wait_for(lambda: complains("broker"), "the loss of the broker")
            assert hours(feeds, PRICE, 3) == [-0.1, 0, 0.3]
            assert feeds.prices(START_S) == {"price_per_kwh": -0.1}


@pytest.mark.parametrize(("month", "day", "quarters"), [(3, 28, 92), (10, 31, 100)])
def test_a_tariff_keeps_local_time_when_the_clocks_change(tmp_path, month, day, quarters):
    tariff = [
        {"price_per_kwh": 0.1},
        {"price_per_kwh": 0.4, "hours": ["17:00", "21:00"]},
        {"price_per_kwh": 0.05, "hours": ["22:00", "06:00"], "days": ["sun"], "months": [3, 10]},
        {"price_per_kwh": 9, "days": ["sat"]},
    ]
    midnight_s, five_s = (
        datetime(2027, month, day, h, tzinfo=ZoneInfo("Europe/Oslo")).timestamp() for h in (0, 17)
    )
    with feeds_of(tmp_path, {"tariff": tariff}, timezone="Europe/Oslo") as feeds:
        feeds.poll(midnight_s - 3 * 86_400)
        assert feeds.time_series[PRICE].at(five_s + np.array([-1, 0])).tolist() == [0.1, 0.4]
        day_prices = feeds.time_series[PRICE].at(midnight_s + 900 * np.arange(-1, quarters + 1)).tolist()
    sunday = [0.05] * (quarters - 72) + [0.1] * 44 + [0.4] * 16 + [0.1] * 4 + [0.05] * 8
    assert day_prices == [9, *sunday, 0.1]


class OpenMeteoMock(BaseHTTPRequestHandler):
    """As documented: wind is in km/h and times are text unless asked otherwise, and errors give a reason."""

    def do_GET(self):
        query = self.server.query = dict(parse_qsl(urlsplit(self.path).query))
        status, body = self.server.answer or (200, self.forecast(query))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def forecast(self, query):
        count = 24 * int(query.get("forecast_days", 7))
        per_m_s = 1 if query.get("wind_speed_unit") == "ms" else 3.6
        times = [int(START_S) + 3600 * hour for hour in range(count)]
        known = {
            "shortwave_radiation": [10.0 * (hour % 24) for hour in range(count)],
            "wind_speed_10m": [per_m_s * (4 + 2 * (hour % 2)) for hour in range(count)],
            "temperature_2m": [12.0, 14.0] + [None] * (count - 2),
        }
        if query.get("timeformat") != "unixtime":
            times = [time.strftime("%Y-%m-%dT%H:%M", time.gmtime(time_s)) for time_s in times]
        hourly = {"time": times} | {name: known[name] for name in query["hourly"].split(",")}
        return {
            "latitude": float(query["latitude"]),
            "longitude": float(query["longitude"]),
            "hourly": hourly,
        }

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with HTTPServer(("127.0.0.1", free_port()), OpenMeteoMock) as server:
        server.answer, server.url = None, f"http://127.0.0.1:{server.server_port}/v1/forecast"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_open_meteo_gives_hourly_means_in_our_units(tmp_path, service):
    with feeds_of(tmp_path, {"open_meteo": {"url": service.url}}) as feeds:
        wait_for(lambda: feeds.poll(START_S), "a forecast")
        assert hours(feeds, "forecast.irradiance_w_m2", 2) == [10, 20]
        assert hours(feeds, "forecast.wind_speed_m_s", 2) == [5, 5]
        assert hours(feeds, "forecast.temperature_c", 2) == approx([13, np.nan], nan_ok=True)
    assert (service.query["latitude"], service.query["longitude"]) == ("50.0", "0.0")


def test_open_meteos_wind_reaches_each_hub_from_10_m(tmp_path, service):
    ramp = {"type": "ramp", "cut_in_m_s": 0, "rated_m_s": 20, "cut_out_m_s": 25, "shear": 0.5}
    heights = {"a": {"measured_height_m": 40}, "b": {"measured_height_m": 20, "hub_height_m": 90}, "c": {}}
    units = {name: {"kind": "wind", "rated_kw": 9, "model": ramp | keys} for name, keys in heights.items()}
    place, planning = {"name": "x", "latitude": 50, "longitude": 0}, {"open_meteo": {"url": service.url}}
    site = parse_site({"site": place, "units": units, "planning": planning})
    with closing(Feeds(site, tmp_path / "site.toml", tmp_path)) as feeds:
        wait_for(lambda: feeds.poll(START_S), "a forecast")
        weather = {"wind_speed_m_s": np.array(hours(feeds, "forecast.wind_speed_m_s", 1))}
    shares = [weather_terms(site, name, np.array([START_S]), weather)[0][0] for name in units]
    assert [20 * share for share in shares] == approx([10, 15, 5])  # from 5 m/s


def test_forecasts_that_could_not_be_saved_are_saved_later(tmp_path, service):
    with feeds_of(tmp_path, {"open_meteo": {"url": service.url}}) as feeds:
        with no_space():
            wait_for(lambda: feeds.poll(START_S), "a forecast")
        assert not feeds.poll(START_S) and (tmp_path / "forecasts.npz").exists()


def refusal(reason):
    return {"error": True, "reason": reason}


@pytest.mark.parametrize(
    ("answer", "words", "rest_s"),
    [
        (
            (400, refusal("The supplied API key hush-hush is invalid.")),
            "400: The supplied API key *** is",
            3600,
        ),
        ((429, refusal("Minutely API request limit exceeded. Please try again in one minute.")), "429", 60),
        (
            (429, refusal("Daily API request limit exceeded. Please try again tomorrow.")),
            "Daily",
            86_400 - 600,
        ),
        ((502, b"<html>Bad Gateway</html>"), "502: Bad Gateway", 60),
        ((200, b"<html>Log in to this network</html>"), "not an hourly forecast", 60),
        ((200, {"hourly": {"time": [0, 3600], "shortwave_radiation": [1]}}), "not an hourly forecast", 60),
    ],
)
def test_open_meteos_errors_are_told_and_its_limits_respected(
    tmp_path, service, monkeypatch, answer, words, rest_s
):
    monkeypatch.setenv("METEO_KEY", "hush-hush")
    monkeypatch.setattr(time, "time", lambda: START_S + 600)
    site = site_of("pv load", {"open_meteo": {"url": service.url, "api_key_env": "METEO_KEY"}})
    source, asked_s = OpenMeteoSource(site, site.planning.open_meteo, tmp_path), time.monotonic()
    service.answer = answer
    wait_for(lambda: source.poll() or source.problem, "the refusal")
    assert words in source.problem and service.query["apikey"] == "hush-hush"
    assert asked_s <= source.due_s - rest_s <= time.monotonic()

    service.answer, source.due_s = None, 0.0
    wait_for(source.poll, "a forecast")
    assert not source.problem


@pytest.mark.parametrize(
    ("planning", "words"),
    [
        ({"tariff": [{"price_per_kwh": 1, "days": ["sat"]}]}, "usual price"),
        ({"storm_reserve_until": "2027-01-01T00:00:00"}, "needs a storm_reserve_pct"),
        ({"storm_reserve_pct": 80, "storm_reserve_until": 18}, "date and time"),
        ({"topics": [{"url": "mqtt://127.0.0.1"}]}, "a broker and a topic"),
        ({"open_meteo": {"url": "http://127.0.0.1/v1?apikey=hush"}}, "a key belongs in"),
    ],
)
def test_a_bad_planning_table_is_refused(planning, words):
    with pytest.raises(InputError, match=words):
        site_of("grid load", planning)
