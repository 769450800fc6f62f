"""Starting and stopping: timers, failures, duties and reserve."""

from itertools import pairwise

import pytest

from controller import reasons
from controller.dispatch import Mode
from controller.dispatch.memory import Phase
from tests.rigs import Bench

EMPTY = {"initial_soc_pct": 20}


def run_changes(bench, name):
    """The times at which the run command changed, from off."""
    told = [(o.snapshot.clock_s, o.setpoints[name].get("run", 0)) for o in bench.outcomes]
    return [now for (_, before), (now, after) in zip([(0, 0), *told], told, strict=False) if before != after]


def test_a_wobbling_charge_starts_once_and_the_timers_survive_a_restart():
    rule = {"start_soc_pct": 30, "stop_soc_pct": 60, "min_run_s": 300, "min_off_s": 200}
    bench = Bench("battery genset load", battery={"initial_soc_pct": 31}, genset=rule)
    for second in range(200):
        bench["battery"].soc_pct = 29 + 2 * (second // 20 % 2)
        bench.step()
        if second == 100:
            bench.restart()
    assert bench["genset"].starts == 1
    assert (bench.reason("genset"), bench["genset"].power_kw) == (reasons.CHARGING, pytest.approx(50))

    bench["battery"].soc_pct = 61
    bench.until(lambda: not bench.told("genset")["run"], 200)
    bench["battery"].soc_pct = 29
    bench.run(20)
    bench.restart()
    bench.until(lambda: bench.told("genset")["run"], 300)
    started_s, stopped_s, again_s = run_changes(bench, "genset")
    assert stopped_s - started_s >= 300
    assert again_s - stopped_s >= 200


def test_a_second_outage_above_the_start_level_starts_nothing():
    battery = {"initial_soc_pct": 29, "grid_forming": True}
    bench = Bench(
        "battery genset grid load", battery=battery, genset={"start_soc_pct": 30, "stop_soc_pct": 60}
    )
    bench.run(30)
    assert bench["genset"].starts == 0, "the grid needs no backup"
    bench.plant.fault("grid")
    bench.run(30)
    bench.plant.fault("grid", False)
    bench.until(lambda: not bench["genset"].running, 120)
    bench["battery"].soc_pct = 55
    bench.run(10)
    bench.plant.fault("grid")
    bench.run(120)
    assert bench["genset"].starts == 1


@pytest.mark.parametrize("sparse", [False, True], ids=["with feedback", "by power alone"])
def test_three_failed_starts_lock_out_until_reset_and_the_next_source_steps_in(sparse):
    bench = Bench("battery genset genset_2 load", sparse=sparse, battery={"initial_soc_pct": 20.1})
    bench["genset"].will_start = False
    bench["genset_2"].will_start = False
    bench.until(lambda: {("genset", "locked_out"), ("genset_2", "locked_out")} <= bench.alarms, 900)
    assert len(run_changes(bench, "genset")) == 6
    assert all(o.decision.commands["genset"].power_kw == 0 for o in bench.outcomes), "never counted on"
    bench["genset_2"].will_start = True
    bench.until(lambda: bench["load"].power_kw == 0, 600)
    bench.run(100)
    assert not bench["genset_2"].running

    bench.order("reset", "genset_2")
    bench.until(lambda: bench["load"].power_kw > 0 and bench["genset_2"].power_kw > 19, 120)
    assert bench.plant.blackouts == 0
    assert ("genset_2", "locked_out") not in bench.alarms


def test_failed_starts_keep_their_rests_even_while_a_load_is_shed():
    bench = Bench("battery genset load", battery={"initial_soc_pct": 5})
    bench["genset"].will_start = False
    bench.until(lambda: ("genset", "locked_out") in bench.alarms, 400)
    lengths_s = [after - before for before, after in pairwise(run_changes(bench, "genset"))]
    assert lengths_s == pytest.approx([60, 30, 60, 30, 60], abs=1)


def test_an_island_starts_its_backup_while_the_battery_can_still_bridge():
    battery = {"capacity_kwh": 40, "initial_soc_pct": 30}
    bench = Bench("battery genset load", battery=battery, genset={"warm_up_s": 120})
    bench.until(lambda: bench["genset"].power_kw > 19, 1200)
    assert bench["battery"].soc_pct > 20
    assert all(powers["load"] > 0 for powers in bench.powers)


def test_warm_up_ramp_and_cool_down_are_kept():
    genset = {"warm_up_s": 20, "cool_down_s": 30, "ramp_kw_per_s": 2}
    bench = Bench("genset grid load", genset=genset, grid={"import_kw": 10}).set(load=50)
    bench.links["load"].writes = frozenset()
    bench.run(80)
    bench.set(load=5).run(80)
    phases = [outcome.memory_after.machines["genset"].phase for outcome in bench.outcomes]
    assert (phases.count(Phase.WARMING), phases.count(Phase.COOLING)) == (20, 30)
    loaded_kw = [kw for o in bench.outcomes if (kw := o.setpoints["genset"]["power_setpoint_kw"])]
    assert len(loaded_kw) == phases.count(Phase.RUNNING)
    assert loaded_kw[0] == 10
    assert loaded_kw[-1] <= 12
    assert max(abs(b - a) for a, b in pairwise(loaded_kw)) == pytest.approx(2)


def test_an_electrolyser_drops_faster_than_its_ramp_before_a_load_is_shed():
    bench = Bench("pv battery tank electrolyser load", electrolyser={"ramp_kw_per_s": 1}).set(pv=120, load=30)
    bench.settles(within_s=60, pv=100, battery=-40, electrolyser=30)
    bench.set(pv=0).settles(battery=30)
    assert all(powers["load"] for powers in bench.powers)


def test_a_backup_goes_below_its_minimum_load_before_it_trips_the_forming_unit():
    bench = Bench("battery genset load", battery=EMPTY, genset={"min_run_s": 600}).set(load=4)
    bench.settles(genset=10, battery=-6)
    bench["battery"].charge_cap_kw = 0
    bench.settles(genset=4)
    assert (bench.plant.blackouts, bench.reason("genset")) == (0, reasons.BACKING_OFF)


def test_a_run_that_never_reaches_its_stop_level_ends_with_an_alarm():
    rule = {"start_soc_pct": 50, "stop_soc_pct": 89, "max_run_s": 300}
    bench = Bench("battery genset load", genset=rule)
    bench.run(30)
    bench["battery"].soc_pct = 70
    assert bench.until(lambda: not bench["genset"].running, 400) > 270
    assert ("genset", "long_run") in bench.raised


def test_an_ignored_stop_has_its_own_alarm_and_the_measured_state_is_shown():
    bench = Bench("battery genset load", battery=EMPTY)
    bench.run(30)
    bench.links["genset"].writes = frozenset({"power_setpoint_kw"})
    bench["battery"].soc_pct = 60
    assert bench.until(lambda: ("genset", "ignored_stop") in bench.alarms, 400) > 300
    assert bench.outcome.snapshot.value("genset", "running") == 1


def test_a_genset_in_manual_gets_no_command_until_it_is_back_in_auto():
    bench = Bench("battery genset genset_2 load", battery=EMPTY)
    bench.run(30)
    bench["genset"].auto = False
    bench.step()
    assert (bench.told("genset"), bench.reason("genset")) == ({}, reasons.MANUAL)
    assert bench.alarms == {("genset", "manual")}
    bench.settles(genset_2=20)
    bench["genset"].auto = True
    bench.step()
    assert bench.told("genset")["run"] == 0
    assert not bench.alarms


def test_a_running_machine_is_taken_over_and_not_stopped():
    bench = Bench("battery genset load", battery=EMPTY)
    bench["genset"].running, bench["genset"].commands = True, {"run": 1, "power_setpoint_kw": 20}
    bench.settles(genset=20)
    assert bench["genset"].starts == 0


def test_an_electrolyser_does_not_chatter_in_gusts():
    bench = Bench(
        "wind battery tank electrolyser load", battery={"initial_soc_pct": 90, "capacity_kwh": 20_000}
    )
    for gust in range(120):
        bench.set(wind=45 if gust % 2 else 21).run(15)
    assert 1 <= bench["electrolyser"].starts <= 9, "of 60 gusts"


@pytest.mark.parametrize(
    "harm",
    [
        lambda bench: bench.plant.fault("tank"),
        lambda bench: bench.plant.fault("electrolyser"),
        lambda bench: bench.links["tank"].lies.update(temperature_c=90),
        lambda bench: bench.links["electrolyser"].lies.update(temperature_c=90),
        lambda bench: bench.links["tank"].lies.update(pressure_bar=35),
    ],
    ids=["tank fault", "own fault", "hot tank", "hot stack", "full pressure"],
)
def test_protection_cuts_a_minimum_run_short_at_once(harm):
    tank = {"full_pressure_bar": 35, "max_temperature_c": 60, "initial_kg": 97}
    stack = {"min_run_s": 3600, "max_temperature_c": 80}
    bench = Bench("pv tank electrolyser grid load", tank=tank, electrolyser=stack).set(pv=50)
    bench.settles(pv=50, electrolyser=30)
    harm(bench)
    bench.step()
    assert bench.told("electrolyser") == {"run": 0, "power_setpoint_kw": 0}


def test_a_machine_that_overheated_must_cool_well_below_its_limit():
    bench = Bench("genset grid load", genset={"max_temperature_c": 90}, grid={"import_kw": 5})
    bench.links["load"].writes = frozenset()
    for temperature_c, genset_kw in ((89, 0), (80, 15), (89, 15), (91, 0), (89, 0), (84, 15)):
        bench.links["genset"].lies = {"temperature_c": temperature_c}
        bench.settles(genset=genset_kw, grid=20 - genset_kw)


def test_a_tank_that_reports_only_pressure_is_run_on_that():
    bench = Bench("tank fuel_cell grid load", tank={"full_pressure_bar": 350})
    bench.links["tank"].reads = ["pressure_bar"]
    bench.settles(fuel_cell=20)
    bench["tank"].mass_kg = 9.9
    bench.settles(grid=20)


def test_exercise_waits_for_the_end_of_quiet_hours():
    genset = {"exercise_every_days": 60 / 86_400, "exercise_s": 50, "quiet_hours": ["11:00", "12:05"]}
    bench = Bench("genset grid load", genset=genset)
    bench.run(400)
    started_s, stopped_s = run_changes(bench, "genset")
    assert started_s == 303
    assert stopped_s - started_s == 53
    assert reasons.EXERCISE in {outcome.decision.commands["genset"].reason for outcome in bench.outcomes}


def test_quiet_hours_do_not_keep_the_village_dark():
    bench = Bench("battery genset load", battery=EMPTY, genset={"quiet_hours": ["22:00", "21:00"]})
    bench.settles(genset=20)


def test_a_genset_low_on_fuel_goes_last_and_stops_before_it_runs_dry():
    levels = {"low_fuel_pct": 20, "min_fuel_pct": 5}
    bench = Bench("battery genset genset_2 load", battery=EMPTY, genset=levels, genset_2=levels)
    bench["genset"].fuel_pct = 15
    bench.settles(genset_2=20)
    assert bench.alarms == {("genset", "low_fuel")}
    bench["genset_2"].fuel_pct = 4
    bench.settles(genset=20)
    assert bench.reason("genset_2") == reasons.NO_FUEL


@pytest.mark.parametrize(
    ("control", "wind_kw", "wanted"),
    [
        ({"reserve_kw": 15}, 0, False),
        ({"reserve_kw": 25}, 0, True),
        ({"reserve_renewable_pct": 40}, 45, False),
        ({"reserve_renewable_pct": 100}, 45, True),
        ({"reserve_largest_source": True}, 45, True),
    ],
)
def test_spinning_reserve_starts_a_backup_only_when_the_spare_power_is_short(control, wind_kw, wanted):
    bench = Bench("wind battery genset load", control).set(wind=wind_kw, load=20 + wind_kw)
    bench.run(40)
    assert bench["genset"].running == wanted
    assert (bench.reason("genset") == reasons.RESERVE) == wanted


def test_a_forming_genset_takes_no_set_point_and_is_kept_at_its_minimum_load():
    bench = Bench("pv genset load", genset={"grid_forming": True}).set(pv=15, load=40)
    bench.settles(pv=15, genset=25)
    bench.set(pv=45).settles(pv=30, genset=10)
    assert (bench.told("genset"), bench.outcome.decision.mode) == ({"run": 1}, Mode.ISLANDED)


@pytest.mark.parametrize("confirm_s", [0, 3])
def test_an_electrolyser_stops_at_once_without_its_tanks_level_even_if_the_island_is_short(confirm_s):
    bench = Bench("pv battery tank electrolyser load", {"confirm_s": confirm_s}).set(pv=100)
    bench.until(lambda: bench["electrolyser"].power_kw > 20, 120)
    bench.links["tank"].lies["mass_kg"] = None
    bench.set(load=150).step()
    assert bench.told("electrolyser")["run"] == 0
    assert bench.reason("electrolyser") == reasons.NO_LEVEL
    assert bench.outcome.memory_after.machines["electrolyser"].contrary_since_s is None


@pytest.mark.parametrize("trouble", ["needed", "stuck", "unread"])
def test_a_ramp_delays_a_stop_and_never_prevents_it(trouble):
    names = "battery genset load" if trouble == "needed" else "genset grid load"
    bench = Bench(names, genset={"ramp_kw_per_s": 2}).set(load=80)
    bench.order("hold", "genset", 45)
    bench.run(60)
    link = bench.links["genset"]
    link.ignored, link.silent = trouble == "stuck", trouble == "unread"
    bench.run(15 * (trouble == "stuck"))
    if trouble != "unread":
        bench.order("stop", "genset")
    waited_s = bench.until(lambda: not bench.told("genset")["run"], 45)
    sent_kw = [
        outcome.setpoints["genset"]["power_setpoint_kw"] for outcome in bench.outcomes[-waited_s - 1 : -1]
    ]
    assert sent_kw[-1] <= 12 and all(before - after <= 2.001 for before, after in pairwise(sent_kw))


def test_a_derated_machine_with_a_ramp_comes_down_when_the_load_falls(monkeypatch):
    bench = Bench("genset grid load", genset={"ramp_kw_per_s": 4}, grid={"import_kw": 40}).set(load=70)
    follow = bench["genset"].follow

    def derated(real_s):
        follow(real_s)
        bench["genset"].power_kw = min(bench["genset"].power_kw, 25)

    monkeypatch.setattr(bench["genset"], "follow", derated)
    bench.links["load"].writes = frozenset()
    bench.settles(60, genset=25, grid=45)
    bench.set(load=52).settles(genset=12, grid=40)
