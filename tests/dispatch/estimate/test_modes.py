"""Outages, shedding, black start, lost readings, overrides and the stop."""

import pytest

from controller import reasons
from controller.dispatch import Mode
from controller.dispatch.shutdown import shutdown_decision
from tests.rigs import Bench

RANKED = {f"load_{rank}": {"unserved_cost_per_kwh": rank} for rank in (1, 2, 3)}
VILLAGE = "battery load_1 load_2 load_3"


def modes(bench):
    seen = [outcome.decision.mode for outcome in bench.outcomes]
    return [mode for mode, before in zip(seen, [None, *seen], strict=False) if mode != before]


def switched(bench, on):
    """The loads, in the order in which they were switched that way, and when."""
    events = ((o.snapshot.clock_s, event) for o in bench.outcomes for event in o.events)
    return {event.unit: now for now, event in events if event.kind == "load" and event.data["shed"] != on}


def test_an_outage_is_ridden_through_and_the_grid_rejoined_once_it_is_steady():
    bench = Bench("battery grid load", battery={"grid_forming": True}, grid={"steady_s": 40})
    bench.run(10)
    bench.plant.fault("grid")
    bench.run(10)
    assert (bench.told("battery"), bench.told("grid")) == ({}, {"connect": 0})
    for _ in range(3):  # it comes and goes
        bench.plant.fault("grid", False)
        bench.run(30)
        bench.plant.fault("grid")
        bench.run(2)
    assert not bench["grid"].commands["connect"]
    bench.plant.fault("grid", False)
    assert bench.until(lambda: bench["grid"].connected, 60) == 41
    bench.run(2)
    assert modes(bench) == [Mode.GRID_TIED, *[Mode.ISLANDED, Mode.RETURNING] * 4, Mode.GRID_TIED]
    assert bench.plant.blackouts == 0


def test_without_the_controller_an_overloaded_former_really_blacks_out():
    bench = Bench(VILLAGE)
    bench.down = True
    bench.run(10)
    assert bench.plant.dark
    assert bench["load_1"].power_kw == 0


def test_loads_are_shed_cheapest_first_and_restored_dearest_first_one_at_a_time():
    loads = {name: keys | {"min_off_s": 30} for name, keys in RANKED.items()}
    bench = Bench(VILLAGE, **loads).set(load_1=12, load_2=12, load_3=12)
    bench.run(5)
    bench["battery"].discharge_cap_kw = 15
    bench.run(5)
    assert [bench[name].power_kw for name in RANKED] == [0, 0, 12]
    assert bench.alarms == {("load_1", "load_shed"), ("load_2", "load_shed")}
    bench["battery"].discharge_cap_kw = 40
    bench.settles(within_s=40, battery=36)
    off_s, on_s = switched(bench, False), switched(bench, True)
    assert list(on_s) == ["load_2", "load_1"]
    assert on_s["load_2"] - off_s["load_2"] >= 30
    assert on_s["load_1"] - on_s["load_2"] >= 2
    assert bench.plant.blackouts == 0


def test_a_small_load_is_spared_when_a_larger_one_has_to_go_anyway():
    bench = Bench(VILLAGE, **RANKED).set(load_1=2, load_2=30, load_3=20)
    bench.settles(battery=22, load_2=0)


def test_a_load_that_ignores_its_relay_does_not_bring_the_island_down():
    bench = Bench(VILLAGE, **RANKED).set(load_1=12, load_2=12, load_3=12)
    bench.run(5)
    bench.links["load_1"].frozen = True
    bench["battery"].discharge_cap_kw = 26
    bench.settles(battery=24, load_2=0)
    assert bench.plant.blackouts == 0


def test_a_load_shed_at_its_peak_is_tried_again_when_that_is_long_ago():
    bench = Bench(VILLAGE, **RANKED).set(load_1=30, load_2=10, load_3=10)
    bench.run(1000)
    assert [round(powers["load_1"]) for powers in bench.powers].count(30) == 2, "at the start, and one trial"
    bench.set(load_1=5)
    bench.settles(within_s=900, battery=25)
    assert bench.plant.blackouts == 0


def test_a_just_restored_load_is_shed_last():
    loads = RANKED | {"load_1": {"unserved_cost_per_kwh": 1, "min_run_s": 600}}
    bench = Bench(VILLAGE, **loads).set(load_1=12, load_2=12, load_3=12)
    for cap_kw in (26, 40, 26):
        bench["battery"].discharge_cap_kw = cap_kw
        bench.run(30)
    assert [bench[name].power_kw for name in RANKED] == [12, 0, 12]


@pytest.mark.parametrize("mended", [True, False], ids=["by the battery", "by a genset"])
def test_black_start_brings_the_loads_back_one_at_a_time(mended):
    genset = {"grid_forming": not mended, "warm_up_s": 10}
    bench = Bench(VILLAGE + " genset", genset=genset, **RANKED).set(load_1=10, load_2=10, load_3=10)
    bench.run(10)
    bench.plant.fault("battery")
    bench.run(3)
    assert ("", "blackout") in bench.alarms
    bench.plant.fault("battery", not mended)
    bench.settles(within_s=60, **{"battery" if mended else "genset": 30})
    assert modes(bench) == [Mode.ISLANDED, Mode.BLACKOUT, Mode.BLACK_START, Mode.ISLANDED]
    assert list(switched(bench, True)) == ["load_3", "load_2", "load_1"]
    assert bench.plant.blackouts == 1


@pytest.mark.parametrize("order", [None, -40], ids=["under rules", "against an override"])
def test_a_bms_limit_of_zero_ends_charging_in_the_next_cycle(order):
    bench = Bench("pv battery grid load").set(pv=60)
    if order:
        bench.order("hold", "battery", order)
    bench.settles(pv=60, battery=-40)
    bench["battery"].charge_cap_kw = 0
    bench.step()
    assert (bench.told("battery"), bench.reason("battery")) == ({"power_setpoint_kw": 0}, reasons.BMS_CHARGE)
    assert bench.told("pv")["power_limit_kw"] == pytest.approx(20, abs=1)
    if not order:
        bench.set(pv=0).settles(battery=20)


@pytest.mark.parametrize(
    ("dead", "right_kw"),
    [
        ("grid", {"pv": 8, "battery": 12}),  # steered by the other meters
        ("load", {"pv": 8, "battery": 12}),  # it shows in the grid's meter
        ("pv", {"pv": 8, "battery": 12}),
        ("tank", {"pv": 8, "battery": 12}),
        ("battery", {"pv": 8, "battery": 20, "grid": -8}),  # it keeps its last command
    ],
)
def test_a_dead_unit_reads_null_has_one_alarm_and_the_rest_is_still_steered(dead, right_kw):
    bench = Bench("pv battery tank fuel_cell grid load", grid={"export_kw": 50})
    bench.settles(battery=20)
    bench.links[dead].silent = True
    bench.run(10)
    bench.set(pv=8).settles(**right_kw)
    assert {reading.value for reading in bench.outcome.snapshot.readings[dead].values()} == {None}
    assert bench.raised == [(dead, "offline")]
    bench.links[dead].silent = False
    bench.step()
    assert not bench.alarms


def test_a_dump_load_that_cannot_be_read_is_not_counted_on():
    bench = Bench("pv battery dump load", battery={"initial_soc_pct": 90})
    bench.links["dump"].silent = True
    bench.set(pv=50).settles(pv=20)


@pytest.mark.parametrize("stuck", ["battery_2", "genset"])
def test_a_unit_that_is_stuck_at_its_power_is_made_room_for(stuck):
    bench = Bench(f"pv battery {stuck} load", battery={"charge_kw": 5, "discharge_kw": 5}).set(load=30)
    if stuck == "genset":
        bench.order("start", "genset")
    bench.run(40)
    stuck_kw = bench[stuck].power_kw
    bench.links[stuck].frozen = True
    bench.set(pv=80).settles(**{stuck: stuck_kw}, battery=-5, pv=35 - stuck_kw)
    assert (stuck_kw > 20, bench.plant.blackouts) == (True, 0)


def test_a_source_that_ignores_its_limit_is_made_room_for_by_the_other():
    bench = Bench("pv wind battery load").set(pv=50, wind=5)
    bench.run(20)
    bench.links["pv"].frozen = True
    bench.set(wind=60).settles(pv=50, wind=10, battery=-40)
    assert bench.plant.blackouts == 0


def test_with_no_way_to_know_the_demand_batteries_rest_and_electrolysers_stop():
    bench = Bench("pv battery tank electrolyser grid load", grid={"export_kw": 200}).set(pv=80)
    bench.links["load"].reads = []
    bench.settles(pv=80, battery=-40, electrolyser=20)
    bench.links["grid"].silent = True
    bench.settles(pv=80, grid=-60)
    assert bench.outcome.decision.mode is Mode.FAIL_SAFE


def test_an_unread_former_is_relieved_by_a_backup_and_nobody_is_shed():
    bench = Bench("battery genset load")
    bench.run(5)
    bench.links["battery"].silent = True
    bench.settles(genset=20)
    assert all(powers["load"] for powers in bench.powers)


def test_an_islands_backup_is_not_stopped_because_its_link_drops():
    bench = Bench("battery genset load", battery={"initial_soc_pct": 20})
    bench.settles(genset=20)
    bench.links["genset"].silent = True
    bench.run(60)
    assert bench.told("genset")["run"] == 1
    bench.links["genset"].silent = False
    bench.settles(genset=20)
    assert bench["genset"].starts == 1


@pytest.mark.parametrize(
    ("order", "right_kw"),
    [
        (("hold", "battery", -15), {"pv": 5, "battery": -15, "grid": 30}),
        (("hold", "battery", -500), {"pv": 5, "battery": -40, "grid": 55}),
        (("hold", "grid", 10), {"pv": 5, "battery": 5, "grid": 10}),
        (("hold", "pv", 2), {"pv": 2, "battery": 18}),
        (("hold", "genset", 30), {"pv": 5, "genset": 30, "battery": -15}),
        (("start", "genset"), {"pv": 5, "genset": 10, "battery": 5}),
        (("stop", "load"), {"pv": 5, "battery": -5, "load": 0}),
        (("out_of_service", "battery"), {"pv": 5, "grid": 15}),
        (("out_of_service", "pv"), {"battery": 20}),
        (("reserve", "", 60), {"pv": 5, "grid": 15}),
    ],
    ids=str,
)
def test_an_override_acts_within_the_limits_survives_a_restart_and_expires(order, right_kw):
    bench = Bench("pv battery genset grid load").set(pv=5)
    bench.order(*order, duration_s=100)
    bench.step()
    bench.restart()
    bench.settles(**right_kw)
    bench.settles(pv=5, battery=15)
    events = [
        event.data for outcome in bench.outcomes for event in outcome.events if event.kind == "override"
    ]
    assert [(data["change"], data["author"]) for data in events] == [("set", "operator"), ("expired", "")]


def test_an_operator_can_stop_a_genset_that_cannot_be_read():
    bench = Bench("battery genset load", battery={"initial_soc_pct": 20})
    bench.settles(genset=20)
    bench.links["genset"].silent = True
    bench.run(10)
    bench.order("stop", "genset")
    bench.until(lambda: bench.told("genset")["run"] == 0, 10)


def test_no_override_stops_the_unit_that_forms_the_grid():
    bench = Bench("genset load", genset={"grid_forming": True})
    bench.order("stop", "genset")
    bench.settles(genset=20)


def stopped(bench):
    bench.run(40)
    return {
        name: dict(command.setpoints)
        for name, command in bench.cycle.shut_down(bench.clock_s).commands.items()
    }


def test_a_stop_on_the_grid_rests_everything_and_is_remembered():
    bench = Bench(
        "pv battery tank fuel_cell grid load", grid={"export_kw": 200}, fuel_cell={"min_off_s": 100}
    )
    left = stopped(bench.set(load=55))
    assert left["battery"] == {"power_setpoint_kw": 0}
    assert left["fuel_cell"] == {"run": 0, "power_setpoint_kw": 0}
    assert (left["pv"], left["load"]) == ({"power_limit_kw": 120}, {"connect": 1})
    bench.send(left)
    bench.restart()
    assert bench.until(lambda: bench.told("fuel_cell")["run"], 200) >= 100


def test_a_stop_on_an_island_leaves_backups_limits_and_shed_loads():
    bench = Bench("pv battery genset load_1 load_2", **{name: RANKED[name] for name in ("load_1", "load_2")})
    left = stopped(bench.set(load_1=200, load_2=60))
    most_kw = pytest.approx(50, abs=1)  # the battery's charging, and what the genset leaves of the load
    held = {name: dict(points) for name, points in bench.outcome.setpoints.items()}
    assert left == held | {"battery": {}, "pv": {"power_limit_kw": most_kw}}
    assert (left["genset"]["run"], left["load_1"]) == (1, {"connect": 0})


def test_the_site_file_can_change_what_a_unit_is_left_doing():
    changes = {"battery": {"on_stop": "hold"}, "pv": {"on_stop": "off"}, "load": {"on_stop": "off"}}
    left = stopped(Bench("pv battery grid load", **changes))
    assert left["battery"]["power_setpoint_kw"] == pytest.approx(20, abs=1)
    assert (left["pv"], left["load"]) == ({"power_limit_kw": 0}, {"connect": 0})


@pytest.mark.parametrize("on_stop", ["safe", "off", "release"])
def test_a_stop_hands_back_what_it_lets_go_and_leaves_a_tripped_relay_alone(on_stop):
    names = "pv battery genset grid load"
    bench = Bench(names, **{name: {"on_stop": on_stop} for name in names.split()})
    bench.run(5)
    last = bench.outcome.decision
    tripped = last._replace(commands={**last.commands, "load": last.commands["load"]._replace(setpoints={})})
    shutdown = shutdown_decision(bench.site, tripped)
    assert shutdown.commands["load"].setpoints == {}
    assert (
        shutdown.handed_back
        == {"safe": {"battery"}, "off": set(), "release": {"pv", "battery", "genset"}}[on_stop]
    )


def test_a_dry_run_shows_intentions_and_blames_no_unit_for_ignoring_them():
    bench = Bench("battery genset grid load", dry_run=True, grid={"import_kw": 5}).set(load=65)
    bench.run(400)
    assert bench.told("genset") == {"run": 1, "power_setpoint_kw": pytest.approx(20, abs=1)}
    assert bench.raised == [("grid", "import_limit")], "which is measured, and true"


def test_a_cheap_load_that_was_shed_a_moment_sooner_does_not_take_a_dear_one_s_room():
    bench = Bench("battery load load_2", load={"unserved_cost_per_kwh": 1}).set(load=15, load_2=15)
    bench.run(20)
    bench.set(load=25, load_2=30).run(2)
    bench["battery"].discharge_cap_kw = 20
    bench.run(2)
    assert bench.told("load") == bench.told("load_2") == {"connect": 0}
    bench["battery"].discharge_cap_kw = 40
    bench.settles(battery=30, load=0)
