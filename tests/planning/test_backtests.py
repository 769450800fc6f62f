"""Planning inside backtests: cheaper than the rules, causal, and the same every time."""

import json
import subprocess
import sys

import numpy as np
import pytest

from simulators.backtest import backtest, tally
from simulators.backtest.bound import bound
from simulators.series import Series
from tests.planning.cases import DIESEL, START_S, site_of, weathered
from tests.support import program

GRID = {"peak_price_per_kw": 5, "export_kw": 30, "fee_per_kwh": 0.05, "prices_published_at": "13:00"}
TIED = site_of("pv wind battery grid load", grid=GRID, battery={"capacity_kwh": 200})
ISLAND = site_of("pv wind battery tank electrolyser fuel_cell genset load", tank={"initial_kg": 10})
FROM_S = START_S + 10 * 86_400


def rows(site, series):
    return np.column_stack(list(backtest(site, series, from_s=FROM_S).done.values()))


@pytest.mark.parametrize(
    ("site", "step_s", "forecasts"),
    [
        (TIED, 3600, True),
        (TIED, 900, False),
        (ISLAND, 3600, False),
        (ISLAND, 1800, True),
        (TIED, 10_800, True),
    ],
)
def test_planning_costs_less_than_the_rules_and_no_less_than_the_bound(site, step_s, forecasts):
    series = weathered(14, step_s, forecasts=forecasts)
    planned, rules = (
        tally(site, backtest(site.with_strategy(name), series, from_s=FROM_S))
        for name in ("predictive", "load_following")
    )
    assert bound(site, series, FROM_S) <= planned.cost < 0.97 * rules.cost
    assert planned.unserved_kwh < 0.01


@pytest.mark.parametrize(
    ("site", "step_s", "last_h", "priced_h"),
    [(TIED, 3600, 12, 24), (TIED, 900, 13.25, 48), (ISLAND, 3600, 20, 0)],
)
def test_what_may_not_yet_be_seen_changes_no_earlier_row(site, step_s, last_h, priced_h):
    series, other = weathered(14, step_s), weathered(14, step_s, seed=1)
    last_s, count = FROM_S + 3600 * last_h, round(3600 * last_h / step_s) + 1

    def hidden(name):
        if name.startswith("forecast."):
            return series.times_s >= last_s + 48 * 3600
        return series.times_s >= FROM_S + 3600 * priced_h if "price" in name else series.times_s > last_s

    def first_rows(columns, until_s):
        end = series.times_s.searchsorted(until_s)
        return rows(site, Series(series.times_s[:end], step_s, {n: c[:end] for n, c in columns.items()}))[
            :count
        ]

    changed = {name: np.where(hidden(name), 3 * other.columns[name], c) for name, c in series.columns.items()}
    assert np.array_equal(first_rows(series.columns, np.inf), first_rows(changed, last_s + 48 * 3600))


def test_prices_are_acted_on_from_the_hour_of_their_publication():
    site, series = site_of("battery grid load", grid={"prices_published_at": "13:00"}), weathered(12)
    flat = series.columns | {"grid.price_per_kwh": np.where(series.times_s == FROM_S + 13 * 3600, 0.19, 0.2)}
    spiked = flat | {
        "grid.price_per_kwh": flat["grid.price_per_kwh"] + (series.times_s == FROM_S + 30 * 3600)
    }
    before, after = (rows(site, Series(series.times_s, 3600, columns)) for columns in (flat, spiked))
    assert np.flatnonzero((before != after).any(axis=1))[0] == 13


def test_a_genset_that_forms_the_grid_is_planned_around():
    site = site_of("pv battery genset load", battery={"grid_forming": False}, genset={"grid_forming": True})
    trace = backtest(site, weathered(11), from_s=FROM_S)
    rules = backtest(site.with_strategy("load_following"), weathered(11), from_s=FROM_S)
    assert trace.power_kw("genset").min() >= 10 - 1e-6
    assert tally(site, trace).cost < 1.01 * tally(site, rules).cost


def test_no_load_is_lost_while_a_planned_genset_warms_up():
    slow = DIESEL | {"l_per_kwh": 0.15, "rated_kw": 80, "warm_up_s": 4000}
    site = site_of("pv battery genset genset_2 load", genset_2=slow)
    ledger = tally(site, backtest(site, weathered(1)))
    assert ledger.unserved_kwh < 0.01 < ledger.energy_kwh["genset_2"]


def test_the_battery_is_filled_as_often_as_asked():
    site = site_of("battery grid load", {"full_charge_every_days": 1.5}, battery={"wear_cost_per_kwh": 1})
    site_without = site_of("battery grid load", battery={"wear_cost_per_kwh": 1})
    asked, unasked = (
        backtest(s, weathered(12), from_s=FROM_S).done["battery.soc_pct"] for s in (site, site_without)
    )
    assert asked[:36].max() >= 89 > unasked.max()


@pytest.mark.parametrize("name", ["rye-grid", "rye-island"])
def test_the_referee_accepts_a_real_week_at_the_cost_we_give(shared, tmp_path, name):
    lines = (shared / "series" / "rye.csv").read_text().splitlines()
    files = shared / "sites" / f"{name}.toml", tmp_path / "series.csv"
    files[1].write_text("\n".join(lines[:900]))
    options = "--strategy", "predictive", "--from", "2020-02-01T00:00:00Z", "--compare", "--json"

    def told(*command):
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    ours = told(program("microgrid-sim"), "backtest", *files, *options, "--trace", tmp_path / "trace.csv")
    verdict = told(sys.executable, shared / "referee.py", *files, tmp_path / "trace.csv")
    assert ours["cost"] == pytest.approx(verdict["cost"], abs=0.05)
    assert ours["bound_cost"] < ours["cost"] and ours["bound_cost"] < ours["rules_cost"]
