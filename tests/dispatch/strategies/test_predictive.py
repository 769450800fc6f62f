"""The live cycle with a plan, when the site does not do as forecast."""

import pytest
from pytest import approx

from controller import reasons
from controller.dispatch import Plan
from controller.dispatch.plan import PlanStep
from controller.planning.planner import read_state
from simulators.campaign.rig import NOON_S
from tests.rigs import Bench


def following(names, power_kw, worth=None, step=None, **changes):
    bench = Bench(names, {"strategy": "predictive"}, **changes)
    keys = {"price_per_kwh": 0.2, "purpose": reasons.SAVING_FOR_PRICE} | (step or {})
    steps = (PlanStep(NOON_S, NOON_S + 7200, power_kw, worth=worth or {"battery": 0.3}, **keys),)
    bench.cycle.plan = Plan(NOON_S, NOON_S + 900, steps, "grid" in names)
    return bench


def test_it_charges_from_the_grid_and_says_why_until_the_plan_expires():
    bench = following("battery grid load", {"battery": -30, "grid": 50})
    bench.set(load=35).settles(battery=-30, grid=65)
    assert bench.reason("battery") == bench.reason("grid") == reasons.SAVING_FOR_PRICE
    bench.run(900)
    bench.settles(battery=35)


def test_the_reason_stays_the_same_while_it_charges_at_its_rating():
    bench = following("battery grid load", {"battery": -40, "grid": 60})
    bench.settles(battery=-40, grid=60)
    told = {outcome.decision.commands["battery"].reason for outcome in bench.outcomes[-60:]}
    assert told == {reasons.SAVING_FOR_PRICE}


def test_a_plan_for_the_grid_is_dropped_in_an_outage():
    bench = following("battery grid load", {"battery": -30, "grid": 50}, battery={"grid_forming": True})
    bench.run(30)
    bench.plant.fault("grid")
    bench.settles(60, battery=20)


def test_cheap_stored_energy_covers_an_unforeseen_load_and_takes_an_unforeseen_surplus():
    bench = following("pv battery grid load", {"battery": 20}, {"battery": 0.1})
    bench.set(load=35).settles(battery=35)
    bench.set(pv=60).settles(pv=60, battery=-25)


def test_the_peak_is_defended_by_every_store_before_it_is_raised():
    names, worth = "battery tank fuel_cell grid load", {"battery": 3, "tank": 60}
    bench = following(
        names, {"battery": -10, "grid": 30}, worth, {"import_cap_kw": 30}, grid={"peak_price_per_kw": 50}
    )
    bench.set(load=60).settles(grid=30, battery=30)
    assert bench.reason("battery") == reasons.PEAK
    bench.set(load=90).settles(60, grid=30, battery=40, fuel_cell=20)
    bench.set(load=110).settles(grid=45, battery=40, fuel_cell=25)
    assert bench.reason("grid") == reasons.NEW_PEAK


def test_nothing_is_exported_at_a_negative_price_and_the_limit_lifts_when_it_pays():
    full = {"battery": {"initial_soc_pct": 90}, "grid": {"export_kw": 100}}
    bench = following("pv battery grid load", {}, {"battery": 0.0}, {"export_price_per_kwh": -0.05}, **full)
    bench.set(pv=80).settles(pv=20)
    assert bench.told("pv")["power_limit_kw"] == approx(20, abs=1)
    bench.cycle.prices = {"price_per_kwh": 0.1, "export_price_per_kwh": 0.05}
    bench.run(30)
    assert bench["pv"].power_kw == approx(80, abs=1) and bench["grid"].power_kw < -59


def test_an_island_starts_its_genset_when_the_plan_is_wrong():
    bench = following("pv battery genset load", {"pv": 40, "battery": -20}, battery={"initial_soc_pct": 20.2})
    bench.set(pv=0, load=30).run(900)
    assert bench["genset"].power_kw > 29 and not bench.plant.blackouts


def test_a_planned_electrolyser_gives_way_when_the_sun_does_not_come():
    planned = {"pv": 50, "electrolyser": 30}
    bench = following("pv battery tank electrolyser genset load", planned, {"battery": 0.1, "tank": 2})
    bench.set(pv=50).settles(pv=50, electrolyser=30)
    bench.set(pv=0).settles(60, battery=20)
    assert not bench["genset"].starts


def test_a_planned_genset_stops_when_the_sun_does_come():
    bench = following("pv battery genset load", {"genset": 50, "battery": -30})
    bench.settles(60, genset=50, battery=-30)
    bench.set(pv=100).settles(120, pv=60, battery=-40)


def test_a_planned_genset_also_stops_when_a_dump_load_takes_the_sun():
    keys = {"battery": {"initial_soc_pct": 90}, "dump": {"rated_kw": 100}}
    bench = following("pv battery genset dump load", {"genset": 20}, **keys)
    bench.settles(60, genset=20)
    bench.set(pv=80).settles(120, pv=80, dump=60)


def test_a_plan_does_not_start_a_genset_in_its_quiet_hours():
    keys = {"genset": {"quiet_hours": ["11:00", "13:00"]}}
    following("battery genset load", {"genset": 50, "battery": -30}, **keys).settles(battery=20)


def test_the_storm_reserve_is_kept_unless_load_would_be_shed():
    keys = {"step": {"floor_pct": 50}, "grid": {"import_kw": 30}}
    bench = following("battery grid load", {"battery": 20}, {"battery": 0.1}, **keys)
    bench.settles(grid=20)
    assert bench.reason("battery") == reasons.SAVING_FOR_STORM
    bench.set(load=45).settles(grid=30, battery=15)


def test_a_cheap_load_is_shed_to_keep_energy_for_a_dear_one():
    keys = {"step": {"shed": ("load_2",)}, "load_2": {"unserved_cost_per_kwh": 0.5}}
    bench = following("battery load load_2", {"battery": 10}, **keys)
    bench.set(load=15, load_2=10).settles(battery=15, load_2=0)


def test_the_guard_outranks_the_plan():
    bench = following("battery grid load", {"battery": -400, "grid": 420})
    bench["battery"].charge_cap_kw = 12
    bench.settles(battery=-12, grid=32)
    assert bench.reason("battery") == reasons.BMS_CHARGE


def test_an_electrolyser_past_its_longest_run_has_an_alarm_and_runs_on():
    bench = following(
        "tank electrolyser grid load",
        {"electrolyser": 30, "grid": 50},
        {"tank": 50},
        electrolyser={"max_run_s": 40},
    )
    bench.settles(electrolyser=30, grid=50)
    assert bench.alarms == {("electrolyser", "long_run")}


def test_an_operators_reserve_is_not_called_the_storm_reserve():
    step = {"floor_pct": 60, "purpose": reasons.SAVING_FOR_STORM}
    bench = following("battery grid load", {"battery": -30, "grid": 50}, step=step)
    for reserve_pct, reason in ((60, reasons.HELD_RESERVE), (40, reasons.SAVING_FOR_STORM)):
        bench.order("reserve", "", reserve_pct)
        bench.settles(battery=-30, grid=50)
        assert bench.reason("battery") == bench.reason("grid") == reason


@pytest.mark.parametrize("floor_pct", [0, 25])
def test_a_reserve_does_not_cancel_planned_shedding(floor_pct):
    keys = {"step": {"shed": ("load_2",), "floor_pct": floor_pct}, "load_2": {"unserved_cost_per_kwh": 0.5}}
    bench = following("battery load load_2", {"battery": 10}, **keys)
    bench.set(load=15, load_2=10).settles(battery=15, load_2=0)


@pytest.mark.parametrize(
    ("unit", "reads", "left_out"),
    [
        ("genset", {"fuel_pct": 4}, {"genset"}),
        ("genset", {"temperature_c": 99}, {"genset"}),
        ("battery", {"temperature_c": 99}, {"battery"}),
        ("tank", {"temperature_c": 99}, {"tank", "fuel_cell"}),
        ("genset", {"fuel_pct": 6}, set()),
    ],
)
def test_a_plan_does_not_count_on_what_the_guard_keeps_off(unit, reads, left_out):
    hot = {"max_temperature_c": 90}
    bench = Bench(
        "battery tank fuel_cell genset grid load", battery=hot, tank=hot, genset=hot | {"min_fuel_pct": 5}
    )
    bench.links[unit].lies = reads
    bench.run(5)
    state = read_state(bench.site, bench.outcome.snapshot, bench.cycle.memory, peak_kw=0, last_full_s=None)
    assert {"battery", "tank", "fuel_cell", "genset"} - {*state.machines, *state.levels} == left_out


def test_an_electrolyser_on_bought_power_does_not_speak_of_a_surplus():
    bench = following(
        "wind tank electrolyser grid load", {"electrolyser": 10, "grid": 20, "wind": 10}, {"tank": 50}
    )
    bench.set(wind=10, load=30).run(60)
    for load_kw in (20, 5, 30):
        bench.set(wind=0, load=load_kw).run(30)
        assert bench["electrolyser"].power_kw > 5
        assert bench.reason("electrolyser") != reasons.SURPLUS
