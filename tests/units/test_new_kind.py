"""One module outside the product adds a kind of unit, and every part of the product then works with it."""

import csv
import json
import runpy
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Literal
from unittest.mock import patch

import numpy as np
import pytest
from playwright.sync_api import expect

from controller import reasons, units
from controller.announce.home_assistant import Discovery
from controller.announce.topics import Topics
from controller.cli import main
from controller.runtime.report.figures import site_figures
from controller.runtime.report.status import describe
from controller.site.json_schema import schema_text
from drivers import points
from drivers.errors import InputError
from simulators.backtest import backtest, tally
from simulators.cli import main as simulator
from simulators.plant import Plant
from simulators.plant.equipment.base import MODELS
from simulators.series import Series, load_series
from tests import rigs
from tests.planning.cases import levels, plan_for, powers, site_of
from tests.review import sites
from tests.support import wait_for
from tests.web import station as web
from tests.web.test_page import browser, page  # noqa: F401 - fixtures

KEYS = {"rated_kw": 10, "kwh_per_m3": 4, "cistern_m3": 20, "water_price_per_m3": 0.6}
PROFILE = """protocol = "modbus"
kinds = ["desalination"]
[read]
power_kw = { address = 0, type = "float32" }
water_m3 = { address = 2, type = "float32" }
[write]
power_setpoint_kw = { address = 10, type = "float32" }
"""


@contextmanager
def forgetting_kinds():
    """Whatever is defined within is unknown again afterwards."""
    with ExitStack() as stack:
        for table in (units.KINDS, points.KINDS, points.READS, MODELS, reasons.reason._BY_CODE):
            stack.enter_context(patch.dict(table))
        yield


def define():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("desalination.py"))))


@pytest.fixture
def kind(monkeypatch):
    monkeypatch.setitem(rigs.UNITS, "water", {"kind": "desalination", **KEYS})
    monkeypatch.setitem(sites.POINTS, "desalination", ("power_kw water_m3", "power_setpoint_kw"))
    with forgetting_kinds():
        yield define()


def test_the_schema_has_the_kind_only_while_it_is_defined():
    before = schema_text()
    with forgetting_kinds():
        define()
        assert "cistern_m3" in json.loads(schema_text())["$defs"]["Desalination"]["required"]
    assert schema_text() == before
    assert "desalination" not in before


def test_a_name_or_a_point_cannot_be_taken_twice():
    with pytest.raises(ValueError, match="two kinds have the name 'battery'"):

        class Second(units.BaseUnit):
            kind: Literal["battery"]

    with pytest.raises(ValueError, match="'power_kw' a second meaning"):

        class Watts(units.BaseUnit):
            own_points = {"power_kw": points.Point("W", "Power")}  # noqa: RUF012
            kind: Literal["watts"]


def test_check_passes_a_sound_site(kind, tmp_path, capsys):
    path = sites.write_site(tmp_path, "pv battery water load", water={"profile": {"kinds": ["desalination"]}})
    assert main(["check", str(path)]) == 0
    printed = capsys.readouterr().out
    assert "desalination   writes power_setpoint_kw" in printed
    assert "warning" not in printed


@pytest.mark.parametrize(
    ("names", "keys", "status", "words"),
    [
        ("pv", {"kind": "desalinaton"}, 2, "unknown kind 'desalinaton'; did you mean 'desalination'"),
        ("pv", {"cistern_m": 5}, 2, "did you mean 'cistern_m3'"),
        ("pv", sites.without("water_m3"), 2, "none of its links reads water_m3"),
        ("pv", {"profile": {"kinds": ["load"]}}, 2, "is not for a desalination"),
        ("genset", {}, 2, "units.water.kind: it runs on surplus"),
        (
            "pv",
            {"read": {"water_m3": {"address": 2, "scale": 1e-4}}},
            0,
            "so the controller will act on a wrong value",
        ),
        ("pv", {"links": []}, 0, "units.water: it has no links"),
    ],
)
def test_check_finds_what_is_wrong(kind, tmp_path, capsys, monkeypatch, names, keys, status, words):
    monkeypatch.setitem(sites.POINTS, "desalinaton", sites.POINTS["desalination"])
    path = sites.write_site(tmp_path, f"{names} battery water load", water=keys)
    assert main(["check", str(path)]) == status
    assert words in "".join(capsys.readouterr())


def test_live_it_takes_the_surplus_until_its_cistern_is_full(kind):
    bench = rigs.Bench("pv battery water load", water={"filter_cost_per_kwh": 0.02}).set(pv=100)
    bench["water"].water_m3 = 19.9
    bench.settles(pv=70, battery=-40, water=10, within_s=20)
    assert site_figures(bench.outcome)["cost_per_h"] == pytest.approx(0.2, rel=0.01)

    bench.until(lambda: bench.reason("water") is kind.CISTERN_FULL, within_s=120)
    bench.settles(pv=60, battery=-40)
    assert bench["water"].water_m3 == pytest.approx(20, abs=0.01)
    assert describe(bench.outcome, {})["units"]["water"]["reason_figures"] == {"cistern_m3": 20}
    assert bench.raised == []


def test_live_its_level_is_screened_and_watched(kind):
    bench = rigs.Bench("pv battery water load")
    bench.run(5)
    bench.links["water"].lies = {"water_m3": 25.0}
    bench.step()
    assert bench.outcome.snapshot.value("water", "water_m3") == 0  # a jump must last to be believed
    bench.until(lambda: ("water", "soc_limit") in bench.alarms, within_s=40)
    assert bench.outcome.alarms[0].message == "holds 25 m³, above its cistern_m3 of 20 m³"


def test_home_assistant_learns_its_reading(kind):
    bench = rigs.Bench("pv battery water load")
    bench.step()
    discovery = Discovery(bench.site, Topics(bench.site), 10)
    entities = discovery.of_unit("water", describe(bench.outcome, {})["units"]["water"])
    measures = {topic.split("/")[-2]: config.get("unit_of_measurement") for topic, config in entities}
    assert measures["unit_water_water_m3"] == "m³"


def test_a_plan_fills_the_cistern_in_the_hours_that_are_worth_it(kind):
    """Its water is worth 0.15 for each kWh, and there is room for 60 kWh."""
    price = [0.3] * 4 + [0.1] * 4 + [0.05] * 4 + [0.3]
    plan = plan_for(site_of("pv grid water load"), price=price, pv=0, load=20, water=5)
    made_kwh = powers(plan, "water")
    assert [made_kwh[:4].sum(), made_kwh[4:8].sum(), made_kwh[8:12].sum()] == pytest.approx([0, 20, 40])
    assert powers(plan, "grid") == pytest.approx(20 + made_kwh)
    assert levels(plan, "water")[-1] == pytest.approx(20)


@pytest.fixture
def sunny_day(kind, tmp_path):
    """A site and a series. From 08:00 to 18:00 there are 30 kW to spare."""
    path = sites.write_site(tmp_path, "pv grid water load", water={"filter_cost_per_kwh": 0.02})
    rows = [f"2027-06-25T{hour:02}:00:00Z,{50 * (8 <= hour < 18)},20,0.3" for hour in range(24)]
    series = tmp_path / "day.csv"
    series.write_text("\n".join(["time,pv.available_kw,load.demand_kw,grid.price_per_kwh", *rows]))
    return path, series


@pytest.mark.parametrize("strategy", ["load_following", "least_cost", "predictive"])
def test_a_backtest_traces_and_prices_it(sunny_day, tmp_path, capsys, strategy):
    trace = tmp_path / "trace.csv"
    options = ["--strategy", strategy, "--trace", str(trace), "--compare", "--json"]
    assert simulator(["backtest", *map(str, sunny_day), *options]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(14 * 20 * 0.3 + 80 * 0.02)
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    assert [float(row["water.power_kw"]) for row in rows] == [0] * 8 + [10] * 8 + [0] * 8
    assert [float(rows[hour]["water.water_m3"]) for hour in (7, 8, 15, 23)] == [0, 2.5, 20, 20]


def test_the_ledger_gives_its_cost_a_line(sunny_day):
    site = sites.load_site(sunny_day[0])
    ledger = tally(site, backtest(site, load_series(sunny_day[1], site)))
    assert (ledger.energy_kwh["water"], ledger.costs["filters"]) == pytest.approx((80, 1.6))


def test_a_study_counts_and_draws_it(sunny_day, tmp_path, capsys):
    path, report = sunny_day[0], tmp_path / "study.html"
    path.write_text(f"{path.read_text()}\n[economics]\nyears = 10\ndiscount_rate_pct = 0\n")
    assert simulator(["study", *map(str, sunny_day), "--json", "--report", str(report)]) == 0
    water = json.loads(capsys.readouterr().out)["units"]["water"]
    assert (water["energy_kwh"], water["npc"]) == pytest.approx((80 * 365, 1.6 * 365 * 10))
    assert "#0077aa" in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("base", "its_role", "keys"),
    [(units.BaseUnit, units.Role.DUMP, {}), (units.Machine, units.Role.ELECTROLYSIS, {"min_kw": 2})],
)
def test_a_kind_that_says_only_what_it_is_gets_the_defaults(monkeypatch, base, its_role, keys):
    monkeypatch.setitem(rigs.UNITS, "pump", {"kind": "pump", "rated_kw": 10, **keys})
    given = {"pv.available_kw": [0, 25, 50], "load.demand_kw": [20] * 3, "grid.price_per_kwh": [0.2] * 3}
    series = Series(3600.0 * np.arange(3), 3600, {key: np.array(row, float) for key, row in given.items()})
    with forgetting_kinds():

        class Pump(base):
            sign, role, steered_by = -1, its_role, "power_setpoint_kw"
            kind: Literal["pump"]
            rated_kw: float

        rigs.Bench("pv battery pump load").set(pv=100).settles(120, pv=70, battery=-40, pump=10)
        site = rigs.make_site("pv grid pump load")
        assert backtest(site, series).power_kw("pump") == pytest.approx([0, 5, 10])
        assert backtest(site.with_strategy("predictive"), series).power_kw("grid") == pytest.approx(
            [20, 0, 0]
        )


def test_a_store_without_a_simulated_model_is_refused_by_the_plant(kind):
    del MODELS[kind.Desalination]
    with pytest.raises(InputError, match="no model of a desalination's water_m3"):
        Plant(rigs.make_site("pv battery water"))


@pytest.fixture
def station(kind, tmp_path, monkeypatch):
    keys = "\n".join(f"{key} = {value}" for key, value in KEYS.items())
    monkeypatch.setitem(web.UNITS, "water", ("water", f'kind = "desalination"\n{keys}'))
    path = web.write_site(tmp_path)
    path.write_text(path.read_text().replace(f"{web.ROOT}/simulators/demo/profiles/water", "water"))
    (tmp_path / "water.toml").write_text(PROFILE)
    with web.Station(path) as running:
        running.plant.plant.units["water"].water_m3 = 5.0
        wait_for(lambda: running.status()["units"]["water"]["readings"]["water_m3"], "its level")
        yield running


def test_the_api_shows_it_and_an_operator_holds_it(station):
    status = station.status()
    assert status["units"]["water"]["actions"] == ["hold", "stop", "out_of_service"]
    assert status["totals"]["level_pct"]["desalination"] == pytest.approx(25, abs=1)
    assert 'kind="desalination"' in station.get("/metrics").text.partition("microgrid_water_m3{")[2]
    assert station.change(action="hold", unit="water", value=-6).status == 400

    assert station.change(action="hold", unit="water", value=6).status == 201
    wait_for(lambda: station.status()["totals"]["power_kw"]["desalination"] > 5.9, "the hold")
    water = station.status()["units"]["water"]
    assert (water["setpoints"], water["reason_code"]) == ({"power_setpoint_kw": 6}, "override")


def test_probe_reads_it(station, capsys):
    link = station.site.units["water"].links[0]
    options = ["--profile", str(station.path.with_name("water.toml")), "--unit-id", str(link.unit_id)]
    assert main(["probe", link.url, "--kind", "desalination", *options, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["water_m3"] == pytest.approx(5, abs=0.1)


def test_the_page_draws_it(station, page):  # noqa: F811
    page.goto(station.url)
    node = page.locator("#flow .node.desalination")
    expect(node).to_contain_text("Water 25")
    assert node.evaluate("node => getComputedStyle(node).getPropertyValue('--tone')") == "#0077aa"
    expect(page.locator("#units li.desalination")).to_contain_text("25")
