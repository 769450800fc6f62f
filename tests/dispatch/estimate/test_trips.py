"""Relays, breakers and machines that switch themselves off are not fought."""

from itertools import pairwise

import pytest

from controller import reasons
from controller.dispatch import Alert, Mode
from controller.dispatch.memory import Phase
from tests.rigs import Bench

EMPTY = {"initial_soc_pct": 20}
FORMING = {"grid_forming": True}


def times_told_on(bench, name, point):
    """When each new command to close or to run went out."""
    return [
        after.snapshot.clock_s
        for before, after in pairwise(bench.outcomes)
        if after.setpoints[name].get(point) and not before.setpoints[name].get(point)
    ]


def message(bench, unit, code):
    return next(alarm.message for alarm in bench.outcome.alarms if (alarm.unit, alarm.code) == (unit, code))


def running(names="battery genset genset_2 load", **changes):
    bench = Bench(names, **{"battery": EMPTY} | changes)
    bench.run(30)
    bench.outcomes.clear()
    return bench


def stall(machine):
    machine.drop()
    machine.commands["run"], machine.will_start = 0.0, False


@pytest.mark.parametrize("reads", [("connected", "fault"), ("connected",), ("fault",)])
def test_a_load_s_relay_gets_two_spaced_retries_and_then_waits_for_a_reset(reads):
    bench = running("battery load", battery={})
    bench.links["load"].reads = ["power_kw", *reads]
    bench.plant.fault("load")
    bench.run(4000)
    first_s, second_s = times_told_on(bench, "load", "connect")
    assert first_s >= 60 and second_s - first_s >= 300
    assert bench.alarms == {("load", "fault"), ("load", "locked_out")}
    assert (bench.told("load"), bench.reason("load")) == ({}, reasons.TRIPPED)

    bench.restart()
    bench.run(600)
    assert len(times_told_on(bench, "load", "connect")) == 2
    bench.order("reset", "load")
    bench.until(lambda: bench.told("load") == {"connect": 1}, 5)
    bench.plant.fault("load", False)
    bench.settles(battery=20)
    assert not bench.alarms


def test_a_trip_keeps_its_cause_when_the_device_forgets_it():
    bench = running("battery load", battery={})
    bench["load"].commands["connect"], bench.links["load"].ignored = 0.0, True
    bench.causes["load"] = "overpower"
    bench.step()
    bench.causes.clear()
    bench.run(10)
    assert "overpower" in message(bench, "load", "fault")


def test_a_retry_waits_until_the_island_can_carry_the_load():
    bench = running("battery load load_2", battery={}, load_2={"unserved_cost_per_kwh": 9})
    bench.plant.fault("load")
    bench.set(load_2=35).run(10)
    bench.plant.fault("load", False)
    bench["load"].commands["connect"] = 0.0
    bench.run(200)
    assert not times_told_on(bench, "load", "connect")
    bench.set(load_2=10).settles(battery=30)


def test_no_backup_is_started_for_a_load_that_is_locked_out():
    bench = running("battery genset load")
    bench.plant.fault("load")
    bench.run(1200)
    assert ("load", "locked_out") in bench.alarms
    assert not bench["genset"].running


def test_a_relay_that_is_closed_by_hand_is_taken_over():
    bench = running("battery load", battery={})
    bench.plant.fault("load")
    bench.run(600)
    bench.plant.fault("load", False)
    bench.settles(battery=20)
    assert (bench.told("load"), bench.alarms) == ({"connect": 1}, set())


@pytest.mark.parametrize("seen_early_s", [0, 2])
def test_a_contactor_that_drops_out_with_the_bus_has_not_tripped(seen_early_s):
    bench = running("battery load", battery={})
    bench.links["load"].lies = {"connected": 0.0}
    bench.run(seen_early_s)
    bench.plant.fault("battery")
    bench.run(20)
    bench.links["load"].lies = {}
    bench.plant.fault("battery", False)
    bench.settles(battery=20)
    assert ("load", "fault") not in bench.raised


@pytest.mark.parametrize("unpowered", [False, True])
def test_a_relay_that_an_outage_has_left_open_gets_a_new_command(unpowered):
    bench = Bench("grid load")
    bench.run(30)
    bench.plant.fault("grid")
    bench.links["load"].silent, bench.links["load"].lies = unpowered, {"connected": 0.0}
    bench.run(60)
    bench.links["load"].silent, bench.links["load"].lies = False, {}
    bench.plant.fault("grid", False)
    bench.settles(within_s=80, grid=20)
    assert len(times_told_on(bench, "load", "connect")) == 1
    assert ("load", "fault") not in bench.raised


def test_relays_that_drop_out_with_the_grid_get_a_new_command_in_turn_and_no_alarm():
    bench = running("battery grid load load_2", battery=FORMING)
    bench.set(load=10, load_2=10).plant.fault("grid")
    bench.run(2)
    for name in ("load", "load_2"):
        bench[name].commands["connect"] = 0.0
    bench.settles(within_s=10, battery=20)
    assert [len(times_told_on(bench, name, "connect")) for name in ("load", "load_2")] == [1, 1]
    assert not bench.raised


def test_a_stop_does_not_hand_a_tripped_machine_to_its_own_control():
    bench = running(genset={"on_stop": "release"}, genset_2={"on_stop": "release"})
    stall(bench["genset"])
    bench.run(30)
    assert bench.cycle.shutdown().handed_back == {"genset_2"}


def test_a_stop_leaves_a_tripped_relay_alone():
    bench = running("battery grid load", battery={})
    bench.plant.fault("load")
    bench.run(10)
    assert bench.cycle.shutdown().commands["load"].setpoints == {}


def test_a_breaker_that_opens_with_the_mains_present_waits_for_a_reset():
    bench = running("battery grid load", battery=FORMING)
    bench["grid"].commands["connect"], bench.links["grid"].ignored = 0.0, True
    bench.step()
    bench.links["grid"].ignored = False
    bench.run(900)
    assert not any(outcome.setpoints["grid"] for outcome in bench.outcomes)
    assert bench.alarms == {("grid", "fault"), ("grid", "locked_out")}
    assert bench.outcome.decision.mode is Mode.ISLANDED
    bench.order("reset", "grid")
    bench.until(lambda: bench.outcome.decision.mode is Mode.GRID_TIED, 70)
    assert not bench.alarms


@pytest.mark.parametrize("seen_early_s", [0, 3])
def test_a_breaker_that_opens_for_an_outage_is_closed_again(seen_early_s):
    bench = running("battery grid load", battery=FORMING)
    bench["grid"].breaker_tripped = True
    bench.run(seen_early_s)
    bench.plant.fault("grid")
    bench["grid"].breaker_tripped = False
    bench.run(60)
    bench.plant.fault("grid", False)
    bench.until(lambda: bench.outcome.decision.mode is Mode.GRID_TIED, 70)
    assert not bench.raised


def test_a_machine_with_a_fault_that_passes_still_waits_for_a_reset():
    bench = running()
    bench.plant.fault("genset")
    bench.step()
    bench.causes["genset"] = "low oil pressure"
    bench.run(3)
    bench.plant.fault("genset", False)
    bench.causes.clear()
    bench.restart()
    bench.settles(within_s=900, genset_2=20)
    assert not times_told_on(bench, "genset", "run")
    assert "low oil pressure" in message(bench, "genset", "fault")
    assert "reset" in message(bench, "genset", "locked_out")
    bench.order("reset", "genset")
    bench.order("out_of_service", "genset_2")
    bench.settles(genset=20)
    assert not bench.alarms


@pytest.mark.parametrize("blind", [False, True])
def test_a_machine_that_stops_with_no_word_waits_for_a_reset(blind):
    bench = running(sparse=blind)
    stall(bench["genset"])
    bench.settles(within_s=900, genset_2=20)
    assert not times_told_on(bench, "genset", "run")
    assert bench.alarms == {("genset", "fault"), ("genset", "locked_out")}


def test_a_turn_to_manual_and_back_at_its_panel_resets_a_machine():
    bench = running("battery genset load")
    bench.plant.fault("genset")
    bench.run(10)
    bench["genset"].auto = bench["genset"].faulted = False
    bench.run(10)
    bench["genset"].auto = True
    bench.until(lambda: bench["genset"].running, 60)


def test_a_fault_on_a_machine_at_rest_needs_no_reset():
    bench = Bench("battery genset load", battery=EMPTY)
    bench.plant.fault("genset")
    bench.run(30)
    bench.plant.fault("genset", False)
    bench.until(lambda: bench["genset"].running, 60)


def test_an_engine_that_turns_and_never_catches_has_only_failed_to_start():
    bench = Bench("battery genset load", battery=EMPTY)
    bench["genset"].will_start = False
    bench.until(lambda: bench.told("genset").get("run"), 30)
    bench.links["genset"].lies = {"running": 1.0}
    bench.run(5)
    bench.links["genset"].lies = {}
    bench.until(lambda: ("genset", "failed") in bench.alarms, 10)
    bench["genset"].will_start = True
    bench.until(lambda: bench["genset"].running, 60)


@pytest.mark.parametrize("why", ["standby", "lost link", "restart"])
def test_a_stop_that_is_no_protection_s_doing_is_tried_again(why):
    bench = running("battery genset load")
    link = bench.links["genset"]
    if why == "standby":
        link.reads, link.lies = [*link.reads, "standby"], {"standby": 1.0}
    elif why == "lost link":
        link.silent = True
        bench.run(70)
        link.silent = False
    else:
        bench.restart()
    stall(bench["genset"])
    bench.until(lambda: ("genset", "failed") in bench.alarms, 10)
    bench["genset"].will_start = True
    bench.until(lambda: bench["genset"].running, 60)


def test_a_machine_that_drops_out_in_a_blackout_comes_back_by_itself():
    bench = running("battery tank fuel_cell load")
    assert bench["fuel_cell"].running
    bench.plant.fault("battery")
    bench.plant.fault("fuel_cell")
    bench.run(60)
    bench.plant.fault("battery", False)
    bench.plant.fault("fuel_cell", False)
    bench.settles(within_s=120, fuel_cell=20)
    assert all(o.memory.machines["fuel_cell"].phase is not Phase.LOCKED_OUT for o in bench.outcomes)


def test_a_machine_with_no_running_point_and_no_minimum_is_not_started_again():
    bench = running("battery genset load", sparse=True, genset={"min_kw": 0})
    stall(bench["genset"])
    bench.run(400)
    assert not times_told_on(bench, "genset", "run")
    assert ("genset", "locked_out") in bench.alarms


def test_a_genset_whose_breaker_opens_has_tripped_and_the_next_one_starts():
    bench = Bench("genset genset_2 load", genset=FORMING, genset_2=FORMING)
    link = bench.links["genset"]
    link.reads, link.lies = [*link.reads, "connected"], {"connected": 1.0}
    bench.run(30)
    link.lies = {"connected": 0.0, "running": 1.0, "power_kw": 0.0, "frequency_hz": 50.0}
    stall(bench["genset"])
    bench.settles(within_s=60, genset_2=20)
    assert bench.alarms == {("genset", "fault"), ("genset", "locked_out")}


def test_a_genset_that_is_slow_to_close_its_breaker_has_not_tripped():
    bench = Bench("battery genset load", battery=EMPTY)
    link = bench.links["genset"]
    link.reads, link.lies = [*link.reads, "connected"], {"connected": 0.0, "power_kw": 0.0}
    bench.run(200)
    assert ("genset", "locked_out") not in bench.raised


def test_a_breaker_that_reports_a_fault_waits_for_a_reset_though_the_mains_dipped():
    bench = running("battery grid load", battery=FORMING)
    link = bench.links["grid"]
    link.reads, link.lies = [*link.reads, "fault"], {"fault": 1.0}
    bench["grid"].commands["connect"] = 0.0
    bench.plant.fault("grid")
    bench.run(2)
    bench.plant.fault("grid", False)
    link.lies = {"fault": 0.0}
    bench.run(200)
    assert not times_told_on(bench, "grid", "connect")
    assert bench.raised == [("grid", "fault"), ("grid", "locked_out")]


def test_a_breaker_that_does_not_stay_closed_has_an_alarm():
    bench = running("battery grid load", battery=FORMING)
    bench.plant.fault("grid")
    bench.run(10)
    bench["grid"].faulted, bench["grid"].breaker_tripped = False, True
    bench.run(400)
    assert len(times_told_on(bench, "grid", "connect")) == 1
    assert ("grid", "locked_out") in bench.alarms


@pytest.mark.parametrize("unit", ["grid", "load"])
def test_a_device_that_comes_back_open_with_no_fault_has_only_restarted(unit):
    bench = running("battery grid load", battery=FORMING)
    for restarts in range(1, 5):
        bench.links[unit].silent, bench[unit].commands["connect"] = True, 0.0
        bench.run(20)
        bench.links[unit].silent = False
        bench.run(70)
        assert len(times_told_on(bench, unit, "connect")) == restarts
    assert (unit, "fault") not in bench.raised


def test_a_contact_that_only_echoes_its_command_does_not_hide_a_trip():
    bench = running("battery load", battery={})
    bench.links["load"].lies = {"connected": 1.0, "power_kw": 0.0, "fault": 1.0}
    bench.run(3)
    bench.links["load"].lies["fault"] = 0.0
    bench.run(20)
    assert (bench.reason("load"), bench.raised) == (reasons.TRIPPED, [("load", "fault")])


def test_a_battery_is_not_driven_back_into_its_protection():
    bench, trips = Bench("battery grid load").set(load=30), 0
    while bench.clock_s < 600:
        bench.step()
        if bench["battery"].power_kw > 25:
            trips += 1
            bench.plant.fault("battery")
            bench.run(3)
            bench.plant.fault("battery", False)
    assert trips == 4
    assert bench.alarms == {("battery", "fault")}


@pytest.mark.parametrize("unit", ["grid", "load"])
def test_what_opened_while_the_controller_was_down_has_not_tripped(unit):
    bench = running("battery grid load", battery=FORMING)
    bench[unit].commands["connect"] = 0.0
    bench.restart()
    bench.run(70)
    assert bench[unit].commands["connect"] == 1
    assert not bench.raised


def test_a_load_that_brings_the_bus_down_waits_longer_each_time_though_its_contactor_drops_out():
    bench, blackouts = Bench("battery load"), 0
    while bench.clock_s < 900:
        bench.step()
        if bench["load"].power_kw:
            blackouts, bench["load"].commands["connect"] = blackouts + 1, 0.0
            bench.plant.fault("battery")
            bench.run(2)
            bench.plant.fault("battery", False)
    assert 3 < blackouts < 12


def test_a_fault_on_a_breaker_that_carries_power_is_no_trip():
    bench = running("battery grid load", battery=FORMING | EMPTY)
    bench.links["grid"].reads, bench.links["grid"].lies = ["power_kw", "mains_ok", "fault"], {"fault": 1.0}
    bench.step()
    bench.links["grid"].lies = {"fault": 0.0}
    bench.settles(grid=20)
    assert not bench.alarms


def test_a_command_that_the_driver_holds_back_is_no_trip():
    bench = Bench("grid load")
    bench.links["load"].ignored, bench["load"].commands["connect"] = True, 0.0
    step = bench.cycle.step
    bench.cycle.step = lambda now, raw, writable, *_: step(
        now, raw, writable, [Alert("load", "write_budget", "")]
    )
    bench.run(60)
    assert (bench.raised, bench.told("load")) == ([("load", "write_budget")], {"connect": 1})


def test_a_machine_that_leaves_auto_as_it_trips_still_waits_for_a_reset():
    bench = running()
    bench["genset"].faulted, bench["genset"].auto = True, False
    bench.run(10)
    assert bench.told("genset") == {}
    bench["genset"].faulted, bench["genset"].auto = False, True
    bench.run(60)
    assert ("genset", "locked_out") in bench.alarms


def test_a_dead_bus_does_not_wait_for_ever_for_a_genset_s_breaker():
    bench = Bench("genset genset_2 load", genset=FORMING, genset_2=FORMING)
    link = bench.links["genset"]
    link.reads, link.lies = [*link.reads, "connected"], {"connected": 0.0, "power_kw": 0.0}
    bench.links["load"].lies = {"power_kw": 0.0}
    bench.until(lambda: bench["genset_2"].running, 150)
    assert ("genset", "locked_out") in bench.alarms


def test_a_trip_has_its_alarm_before_the_retry_however_long_the_cycle():
    bench = Bench("grid load", {"interval_s": 60})
    bench.links["load"].reads = ["power_kw", "connected"]
    bench.run(300)
    bench.plant.fault("load")
    bench.until(lambda: bench.alarms, 2)
