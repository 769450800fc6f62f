from dataclasses import replace

import pytest

from controller.dispatch.plan import Plan, PlanStep
from controller.runtime.report.totals import by_kind
from controller.web.trend import Trend
from simulators.campaign.rig import NOON_S
from tests.rigs import Bench, make_site


def trend_of(bench):
    trend = Trend()
    for outcome in bench.outcomes:
        trend.add(outcome)
    return trend


def test_the_span_grows_with_the_record_and_a_day_is_the_most_that_is_kept():
    bench = Bench("pv battery load", {"interval_s": 60}).set(pv=20)
    spans_s = []
    for duration_s in (300, 1500, 100_000):
        bench.run(duration_s)
        spans_s.append(trend_of(bench).chart(None)["span_s"])
    past = trend_of(bench).chart(None)["past"]
    assert spans_s == [600, 3600, 86_400]
    assert past["time_s"][-1] - past["time_s"][0] == pytest.approx(86_400, abs=300)
    assert past["power_kw"]["load"] == pytest.approx([20] * len(past["time_s"]), abs=1)


def test_a_stop_and_a_silent_unit_are_gaps():
    bench = Bench("pv battery load").set(pv=20)
    bench.run(20)
    bench.down = True
    bench.run(60)
    bench.down = False
    bench.links["pv"].silent = True
    bench.run(20)
    powers_kw = trend_of(bench).chart(600)["past"]["power_kw"]
    assert powers_kw["load"].count(None) == 1
    assert powers_kw["pv"][-1] is None


def test_time_never_runs_backwards_in_a_chart():
    bench = Bench("battery load")
    bench.run(100)
    bench.epoch_s -= 50
    bench.run(10)
    times_s = trend_of(bench).chart(600)["past"]["time_s"]
    assert times_s == sorted(set(times_s))


def test_a_plan_is_charted_only_while_it_holds():
    bench = Bench("battery tank electrolyser load")
    bench.run(1)
    step = PlanStep(NOON_S, NOON_S + 900, {"electrolyser": 12}, {"battery": 70, "tank": 25})
    trend = Trend()
    trend.add(replace(bench.outcome, plan=Plan(NOON_S, NOON_S + 60, (step,))))
    plan = trend.chart(None)["plan"]
    assert plan["time_s"] == [NOON_S, NOON_S + 900]
    assert plan["power_kw"] == {"electrolyser": [12, 12]}
    assert plan["level_pct"] == {"battery": [50, 70], "hydrogen_tank": [50, 25]}
    trend.add(replace(bench.outcome, plan=Plan(NOON_S, NOON_S, (step,))))
    assert trend.chart(None)["plan"] is None


def test_levels_are_weighed_by_capacity():
    site = make_site("battery battery_2 load", battery_2={"capacity_kwh": 6000})
    levels = {("battery", "soc_pct"): 20, ("battery_2", "soc_pct"): 60}
    assert by_kind(site, lambda *point: levels.get(point))["level_pct"] == {"battery": 50}
