"""Operators' overrides: the site comes to rest under them, and says what holds each unit."""

import pytest

from controller import reasons
from tests.rigs import Bench

FORMING = {"grid_forming": True}


def reasons_of(bench, name):
    return {outcome.decision.commands[name].reason for outcome in bench.outcomes[-60:]}


def sunrise(bench, pv_kw):
    bench.run(5)
    bench.set(pv=pv_kw).run(40)
    return bench


@pytest.mark.parametrize(
    ("names", "order", "right_kw"),
    [
        ("pv battery load", ("hold", "battery", -10), {"pv": 30, "battery": -10}),
        ("pv battery load", ("hold", "battery", 35), {"battery": 20}),
        ("pv battery load", ("out_of_service", "battery"), {"pv": 20}),
        ("pv battery grid load", ("hold", "battery", 35), {"battery": 20}),
    ],
    ids=str,
)
def test_a_held_battery_makes_no_room_for_a_source_that_hides_its_power(names, order, right_kw):
    bench = sunrise(Bench(names, sparse=True), 45)
    bench.order(*order)
    bench.settles(**right_kw)
    assert len(reasons_of(bench, "battery")) == 1


@pytest.mark.parametrize("writes", [{"run"}, ()])
def test_a_forming_genset_is_held_by_moving_the_others(writes):
    bench = Bench("pv genset battery_2 load", sparse=True, genset=FORMING)
    bench.links["genset"].writes = frozenset(writes)
    sunrise(bench, 100).order("hold", "genset", 25)
    bench.settles(pv=35, genset=25, battery_2=-40)


@pytest.mark.parametrize(
    ("order", "wind_kw", "reason"),
    [(("hold", "pv", 10), 0, reasons.OVERRIDE), (("out_of_service", "pv"), 58, reasons.OUT_OF_SERVICE)],
)
def test_a_source_at_an_operators_cap_says_so(order, wind_kw, reason):
    bench = sunrise(Bench("pv wind battery load", sparse=True).set(wind=wind_kw, load=10), 45)
    bench.order(*order)
    bench.run(90)
    assert reasons_of(bench, "pv") == {reason}


@pytest.mark.parametrize("name", ["genset", "electrolyser"])
def test_an_operators_start_and_stop_are_not_said_to_depend_on_a_need(name):
    bench = Bench(f"tank {name} grid load")
    bench.run(10)
    for action, reason in (("start", reasons.ORDERED_START), ("stop", reasons.STOPPING)):
        bench.order(action, name)
        bench.step()
        assert bench.reason(name) == reason
        bench.run(60)


@pytest.mark.parametrize("order", [("reserve", "", 60), ("stop", "battery"), ("hold", "dump", 10)], ids=str)
def test_a_hold_or_reserve_keeps_no_load_from_returning(order):
    bench = Bench("battery dump load", battery={"discharge_kw": 20.5})
    bench.run(10)
    bench.order(*order)
    bench.order("stop", "load", duration_s=20)
    bench.settles(60, battery=20)


def test_an_empty_battery_under_a_reserve_still_rests_before_a_load_returns():
    bench = Bench("battery load", battery={"initial_soc_pct": 20})
    bench.order("reserve", "", 60)
    bench.run(20)
    bench["battery"].soc_pct = 21
    bench.settles(load=0)


@pytest.mark.parametrize("order", [("start", "electrolyser"), ("hold", "electrolyser", 20)], ids=str)
def test_no_load_is_shed_for_an_operators_electrolyser(order):
    bench = Bench("pv battery tank electrolyser load", battery={"discharge_kw": 25})
    bench.order(*order)
    bench.settles(battery=20)
    assert bench.reason("electrolyser") == reasons.NO_SUPPLY
    bench.set(pv=1.5).until(lambda: bench["electrolyser"].power_kw > 5, 60)
    assert min(powers["load"] for powers in bench.powers) == 20
    bench.set(pv=0).settles(battery=20)


def test_an_operators_electrolyser_waits_for_the_genset_that_carries_it():
    keys = {"battery": {"discharge_kw": 22}, "genset": {"warm_up_s": 60}}
    bench = Bench("battery genset tank electrolyser load", **keys)
    bench.order("hold", "electrolyser", 20)
    bench.settles(150, battery=22, genset=18, electrolyser=20)
    assert min(powers["load"] for powers in bench.powers) == 20


@pytest.mark.parametrize("names", ["pv battery load", "pv battery grid load"])
def test_least_cost_does_not_lift_a_limit_for_meter_noise(names):
    bench = Bench(names, {"strategy": "least_cost"}, sparse=True, battery={"initial_soc_pct": 90})
    bench.set(pv=45).settles(pv=20)


def test_no_backup_runs_for_a_load_that_an_operator_keeps_off():
    bench = Bench("battery genset load", battery={"initial_soc_pct": 20})
    bench.settles(genset=20)
    bench.order("stop", "load", duration_s=100)
    bench.settles(load=0)
    bench.settles(60, genset=20)


@pytest.mark.parametrize(
    ("order", "load_kw", "battery_kw"),
    [(("hold", "battery", -20), 20, -20), (("reserve", "battery", 60), 45, 5)],
)
def test_a_hold_or_reserve_gives_way_only_by_what_the_other_battery_cannot_give(order, load_kw, battery_kw):
    bench = Bench("battery battery_2 load").set(load=load_kw)
    bench.order(*order)
    bench.settles(battery=battery_kw, battery_2=40)
