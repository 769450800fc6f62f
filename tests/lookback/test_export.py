import csv
import json
from math import nan

import numpy as np
import pytest

from controller.lookback.series import estimate
from controller.site import parse_site
from simulators.campaign.rig import Rig
from simulators.cli import main as simulate
from tests.lookback.records import at, record, site_file
from tests.rigs import UNITS, Bench

DAY = [0, 0, 0, 5, 9, 5, 0, 0]  # in steps of three hours


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_the_table_has_means_and_leaves_the_unknown_blank(night, microgrid):
    rows = rows_of(microgrid("export", *night.history, "--step-s", 10, "--from", at(10)))
    assert (rows[0]["time"], rows[0]["mode"], rows[0]["load.reason"]) == (at(10), "islanded", "served")
    assert float(rows[0]["pv.power_kw"]) == pytest.approx(20, abs=0.5)
    assert (rows[-1]["pv.power_kw"], rows[-1]["genset.run"]) == ("", "1")


def test_a_series_backtests_to_the_energy_that_was_served(night, microgrid, tmp_path, capsys):
    series, site = tmp_path / "series.csv", site_file(night.site, tmp_path / "site.toml")
    microgrid("export", *night.history, "--series", "-o", series)
    assert "pv.available_kw: 55 of" in microgrid.warnings
    assert simulate(["backtest", str(site), str(series), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["served_kwh"] == pytest.approx(
        20 * night.clock_s / 3600, rel=0.01
    )


def test_odd_names_are_no_formulas_and_still_backtest(tmp_path, microgrid):
    units = {
        "=1+1": UNITS["pv"],
        "a b,c=d": UNITS["load"],
        "<script>": UNITS["battery"] | {"grid_forming": True},
    }
    rig = Rig(
        parse_site({"site": {"name": "=2+2"}, "units": units}),
        {"=1+1.available_kw": 9, "a b,c=d.demand_kw": 7},
    )
    rig.outcomes = [rig.step() or rig.outcome for _ in range(30)]
    del rig.outcomes[10:20]
    history, series = record(rig, tmp_path), tmp_path / "series.csv"
    microgrid("export", *history, "--series", "-o", series)
    for text in (microgrid("export", *history), series.read_text()):
        cells = [cell for row in csv.reader(text.splitlines()) for cell in row]
        assert "'=1+1.available_kw" in cells and not any(cell.startswith("=") for cell in cells)
    assert simulate(["backtest", str(site_file(rig.site, tmp_path / "site.toml")), str(series)]) == 0


def test_what_was_shed_curtailed_or_missed_is_estimated_and_marked(tmp_path, microgrid):
    bench = Bench("pv battery load", sparse=True).set(pv=30)
    bench.run(60)
    bench.order("stop", "load", duration_s=20)
    bench.order("hold", "pv", 5, duration_s=20)
    bench.run(90)
    bench.down = True
    bench.run(20)
    bench.restart()
    bench.run(30)
    rows = rows_of(microgrid("export", *record(bench, tmp_path), "--series", "--from", at(30)))
    marks = {row["time"]: row["estimated"] for row in rows}
    assert [marks[at(clock_s)] for clock_s in (50, 70, 160)] == ["", *["pv.available_kw; load.demand_kw"] * 2]
    assert column(rows, "load.demand_kw") == pytest.approx([20] * 171, abs=1)
    assert column(rows, "pv.available_kw") == pytest.approx([30] * 171, abs=3)


def test_an_unmetered_load_is_what_the_others_leave_and_a_price_is_never_assumed(tmp_path, microgrid):
    bench = Bench("pv battery grid load").set(pv=8)
    bench.links["load"].reads = []
    bench.run(40)
    export = ["export", *record(bench, tmp_path), "--series", "--from", at(20)]
    assert "give --price-per-kwh" in microgrid(*export, status=2)
    rows = rows_of(microgrid(*export, "--price-per-kwh", "0.3"))
    assert column(rows, "load.demand_kw") == pytest.approx([20] * 21, abs=1)
    assert set(column(rows, "grid.price_per_kwh")) == {0.3}


def test_several_unmetered_loads_share_what_is_left(tmp_path, microgrid):
    bench = Bench("battery load load_2").set(load=10, load_2=20)
    bench.links["load"].reads = bench.links["load_2"].reads = []
    bench.run(10)
    rows = rows_of(microgrid("export", *record(bench, tmp_path), "--series"))
    assert (
        column(rows, "load.demand_kw") == column(rows, "load_2.demand_kw") == pytest.approx([15] * 10, abs=1)
    )
    assert rows[0]["estimated"] == "load.demand_kw; load_2.demand_kw"


def test_recorded_prices_are_exported(tmp_path, microgrid):
    bench = Bench("grid load")
    bench.cycle.prices = {"price_per_kwh": -0.02, "export_price_per_kwh": 0.00001}
    bench.run(5)
    rows = rows_of(microgrid("export", *record(bench, tmp_path), "--series"))
    assert (column(rows, "grid.price_per_kwh"), column(rows, "grid.export_price_per_kwh")) == (
        [-0.02] * 5,
        [1e-5] * 5,
    )


@pytest.mark.parametrize(
    ("values", "floors", "step_s", "right"),
    [
        ([1, nan, nan, 4], nan, 900, [1, 2, 3, 4]),
        ([1, nan, nan, 4], [nan, 7, 0, nan], 900, [1, 7, 3, 4]),
        ([*DAY, 0, *[nan] * 6, 0], nan, 10_800, DAY * 2),
        ([nan, nan, 0, 5, 9, 5, 0, nan] * 2, nan, 10_800, DAY * 2),  # an inverter that sleeps at night
        ([5, nan, nan, nan, 5], [5, 0, 0, 1, 5], 10_800, [5, 0, 0, 1, 5]),  # a line could invent sunshine
        ([3, *[nan] * 15, 4], nan, 86_400, [*[3] * 8, nan, *[4] * 8]),
    ],
)
def test_the_rule_for_gaps(values, floors, step_s, right):
    floors = np.broadcast_to(np.array(floors, dtype=float), len(values))
    np.testing.assert_array_equal(estimate(np.array(values, dtype=float), floors, step_s), right)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--step-s", "0.5"], "whole seconds"),
        (["--series", "--step-s", "86400"], "a series has 2 to"),
        (["--from", at(20), "--to", at(10)], "later than --from"),
        (["--series", "--price-per-kwh", "nan"], "should be a price"),
    ],
)
def test_bad_arguments(night, microgrid, arguments, cause):
    assert cause in microgrid("export", *night.history, *arguments, status=2)


def test_the_history_is_not_written_over(night, microgrid):
    assert "also an input" in microgrid(
        "export", *night.history, "-o", night.history[1] / "history.sqlite", status=2
    )
