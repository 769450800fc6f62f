"""Readings that cannot be true, and what the cycle makes of them."""

from dataclasses import replace

import pytest

from controller.dispatch.strategies import strategy
from controller.runtime import cycle
from controller.runtime.report.record import unit_records
from controller.runtime.screening.balance import net_kw
from controller.runtime.screening.counters import count
from controller.runtime.state.saved import Saved
from drivers.reading import Quality, Reading
from simulators.campaign.rig import NOON_S
from tests.rigs import Bench, make_site


def seen(bench, unit, point):
    return bench.outcome.snapshot.value(unit, point)


@pytest.mark.parametrize(
    ("unit", "point", "lie"),
    [
        ("pv", "power_kw", 6400),
        ("battery", "soc_pct", 0),
        ("battery", "power_kw", 900),
        ("load", "power_kw", 3e4),
    ],
)
def test_a_spike_is_counted_and_reaches_nothing(unit, point, lie):
    bench = Bench("pv battery genset load", {"confirm_s": 0}).set(pv=31)
    bench.run(10)
    before = seen(bench, unit, point)
    bench.links[unit].lies = {point: lie}
    bench.step()
    assert seen(bench, unit, point) == before
    bench.links[unit].lies = {}
    bench.settles(within_s=0, pv=31, battery=-11)
    assert bench.cycle.screen.rejected == 1
    assert not any(outcome.setpoints["genset"]["run"] for outcome in bench.outcomes)


def test_a_real_step_in_power_is_accepted_at_once():
    bench = Bench("pv battery load").set(pv=5)
    bench.run(10)
    bench.set(pv=45).step()
    assert seen(bench, "pv", "power_kw") == pytest.approx(45, abs=0.5)


def test_a_lasting_step_in_charge_is_accepted_on_the_third_poll():
    bench = Bench("battery load", battery={"initial_soc_pct": 45})
    bench.run(10)
    bench["battery"].soc_pct = 25
    assert bench.until(lambda: seen(bench, "battery", "soc_pct") < 26, 10) == 3
    assert bench.cycle.screen.level_steps == 1


def test_a_source_that_keeps_reading_beyond_its_rating_becomes_unknown():
    bench = Bench("pv battery load").set(pv=31)
    bench.run(10)
    bench.links["pv"].lies = {"power_kw": 6400}
    bench.settles(pv=31, battery=-11)
    assert seen(bench, "pv", "power_kw") is None
    assert bench.raised == [("pv", "implausible")]


def test_a_stuck_charge_gives_way_to_counted_energy():
    battery = {"capacity_kwh": 200, "discharge_kw": 50, "initial_soc_pct": 80}
    bench = Bench("battery grid load", {"interval_s": 10}, battery=battery).set(load=50)
    bench.links["battery"].lies = {"soc_pct": 80}
    bench.run(600)
    assert not bench.raised, "a constant reading alone is no fault"
    bench.run(3000)
    assert seen(bench, "battery", "soc_pct") == pytest.approx(55, abs=0.5)
    assert bench.raised == [("battery", "stuck_soc")]
    bench.run(7200)
    assert bench["battery"].soc_pct == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("read_kwh", "added_kwh", "resets"),
    [
        ([8400, 0, 8400.2], 0.2, 0),
        ([8400, 0, 0.1, 0.2, 0.3], 0.3, 1),
        ([8400, 0, 0, 0, 0, 8400.2], 0.2, 0),
        ([8400, 99_999, 8400.1, None, 8400.3], 0.3, 0),
    ],
)
def test_a_counter_only_rises_and_no_faster_than_the_rating_across_restarts_too(read_kwh, added_kwh, resets):
    site, counters, totals, found = make_site("pv load"), {}, [], []
    for poll, kwh in enumerate(read_kwh):
        readings = {"pv": {"energy_kwh": Reading(kwh, 0, Quality.STALE if kwh is None else Quality.GOOD)}}
        counters, reset = count(site, counters, readings, 10.0 * poll)
        counters = Saved.from_json(Saved(counters=counters).to_json()).counters
        totals.append(readings["pv"]["energy_total_kwh"].value)
        found += reset
    totals = [total for total in totals if total is not None]
    assert totals == sorted(totals)
    assert (totals[-1], len(found)) == (pytest.approx(added_kwh), resets)


class Reversed:
    """In place of a link's lies: every power has the wrong sign."""

    def __ror__(self, values):
        return values | {"power_kw": -values["power_kw"]}


@pytest.mark.parametrize("load_kw", [4, 10, 18])
def test_a_reversed_meter_is_set_aside_before_the_battery_reaches_full_power(load_kw):
    bench = Bench("battery grid load", grid={"export_kw": 200}).set(load=load_kw)
    bench.links["load"].reads = []
    bench.links["grid"].lies = Reversed()
    bench.settles(grid=load_kw)
    assert max(abs(powers["battery"]) for powers in bench.powers) < 40
    assert ("grid", "reversed_meter") in bench.alarms
    assert seen(bench, "grid", "power_kw") is None, "the sign is not flipped silently"


def test_a_sound_meter_that_looked_reversed_is_trusted_again():
    bench = Bench("battery grid load").set(load=2)
    bench.links["load"].reads = []
    bench.run(20)
    bench.set(load=4).step()
    for _ in range(2):  # by chance, the load rises by twice what the battery has just been told to
        bench.set(load=2 * bench.told("battery")["power_setpoint_kw"]).step()
    bench.set(load=32)
    bench.settles(battery=32)
    assert ("grid", "reversed_meter") in bench.raised
    assert not bench.alarms


def test_a_power_that_a_tank_reports_is_no_supply():
    site = make_site("pv tank converter grid load", pv={"bus": "dc"})
    assert net_kw(site, {"pv": 30, "tank": 7, "converter": 27, "grid": -7, "load": 20}) == 3


def test_a_frozen_grid_meter_is_not_chased():
    bench = Bench("pv battery grid load", grid={"export_kw": 200})
    bench.settles(battery=20)
    bench.links["grid"].frozen = True
    bench.set(pv=90).settles(pv=90, battery=-40, grid=-30)
    assert bench.alarms == {("grid", "frozen_meter")}
    bench.links["grid"].frozen = False
    bench.settles(pv=90, battery=-40, grid=-30)
    assert not bench.alarms


@pytest.mark.parametrize(("hour", "alarms"), [(23, set()), (12, {("pv", "offline")})])
def test_a_silent_solar_inverter_is_a_fault_only_in_daylight(hour, alarms):
    bench = Bench("pv battery load")
    bench.epoch_s = NOON_S + (hour - 12) * 3600
    bench.links["pv"].silent = True
    bench.settles(battery=20)
    assert bench.alarms == alarms


def test_a_solar_inverter_that_dies_while_producing_is_a_fault_at_any_hour():
    bench = Bench("pv battery load").set(pv=30)
    bench.epoch_s = NOON_S + 11 * 3600
    bench.run(5)
    bench.links["pv"].silent = True
    bench.run(10)
    assert bench.alarms == {("pv", "offline")}


def test_batteries_that_flow_against_each_other_for_a_minute_raise_an_alarm():
    bench = Bench("battery battery_2 grid load")
    bench.links["battery_2"].writes = frozenset()
    bench["battery_2"].commands["power_setpoint_kw"] = -5
    assert bench.until(lambda: bench.alarms, 100) > 60
    assert bench.alarms == {("battery_2", "opposed_flow")}


def test_a_bug_in_a_strategy_leaves_the_rules_to_decide(monkeypatch):
    def broken(*_):
        raise ZeroDivisionError

    monkeypatch.setattr("controller.dispatch.strategies.least_cost.propose", broken)
    strategy.cache_clear()
    try:
        bench = Bench("battery grid load", {"strategy": "least_cost"})
        bench.settles(battery=20)
    finally:
        strategy.cache_clear()
    assert bench.raised == [("", "internal_error")]


def test_if_nothing_can_decide_the_set_points_hold_briefly_and_then_go_safe(monkeypatch):
    bench = Bench("battery grid load")
    bench.run(10)
    with monkeypatch.context() as patch:
        patch.setattr(cycle, "decide", None)
        bench.run(6)
    told_kw = [round(outcome.setpoints["battery"]["power_setpoint_kw"]) for outcome in bench.outcomes[-6:]]
    assert told_kw == [20, 20, 20, 0, 0, 0]
    bench.settles(battery=20)
    assert not bench.alarms


def test_only_set_points_that_a_unit_takes_are_shown_and_recorded():
    bench = Bench("battery genset load", battery={"initial_soc_pct": 20})
    bench.links["load"].writes, bench.links["genset"].writes = frozenset(), frozenset({"run"})
    bench.run(20)
    records = unit_records(bench.outcome)
    assert (records["load"].setpoints, records["genset"].setpoints) == ({}, {"run": 1})


def test_an_acknowledged_alarm_stands_through_a_restart_and_is_not_raised_again():
    bench = Bench("battery genset load")
    bench.plant.fault("genset")
    bench.step()
    bench.cycle.acknowledge("genset", "fault", "operator")
    bench.step()
    (before,) = bench.outcome.alarms
    bench.restart()
    bench.run(20)
    assert bench.outcome.alarms == (replace(before, acknowledged_by="operator"),)
    assert bench.raised == [("genset", "fault")]


def test_a_curtailed_source_can_leave_the_site_file():
    bench = Bench("pv pv_2 battery load").set(pv=100, pv_2=100)
    bench.run(30)
    assert "pv_2" in bench.cycle.memory.at_limit_s
    bench.site = make_site("pv battery load")
    bench.cycle.change_site(bench.site)
    bench.set(pv_2=0).settles(pv=60, battery=-40, pv_2=0)
    assert not bench.raised
