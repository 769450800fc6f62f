"""The order of merit, live: with ramps, start-up delays and noise, on rich and on sparse equipment."""

import pytest

from controller import reasons
from tests.rigs import Bench

HYDROGEN = "pv battery tank electrolyser fuel_cell genset load"


@pytest.fixture(params=["rich", "sparse", "sparse and late", "unmetered load", "unmetered load and late"])
def equipment(request):
    def build(names, **changes):
        bench = Bench(names, sparse=request.param != "rich", **changes)
        if "late" in request.param:
            for name in {"pv", "fuel_cell", "electrolyser"} & bench.links.keys():
                bench.links[name].lag_cycles = 1 if "unmetered" in request.param else 2
        if "unmetered" in request.param:
            bench.links["load"].reads, bench.links["load"].writes = [], frozenset()
        return bench

    return build


@pytest.mark.parametrize("grid", ["", " grid"], ids=["island", "grid-tied"])
def test_surplus_goes_to_battery_then_electrolyser_then_is_curtailed(equipment, grid):
    bench = equipment(HYDROGEN + grid)
    bench.set(pv=50).settles(pv=50, battery=-30)
    bench.set(pv=80).settles(pv=80, battery=-40, electrolyser=20)
    bench.set(pv=120).settles(pv=90, battery=-40, electrolyser=30)
    assert bench.reason("pv") == reasons.CURTAILED

    bench["battery"].soc_pct = 90
    bench.settles(pv=50, electrolyser=30)
    assert bench.reason("battery") == reasons.FULL
    bench["tank"].mass_kg = 100
    bench.settles(pv=20)
    assert bench.reason("electrolyser") == reasons.TANK_FULL

    bench["battery"].soc_pct, bench["tank"].mass_kg = 50, 50  # the limit must lift again
    bench.settles(pv=90, battery=-40, electrolyser=30)
    assert bench.plant.blackouts == 0


def test_deficit_is_met_by_battery_then_fuel_cell_then_genset(equipment):
    bench = equipment(HYDROGEN)
    bench.settles(battery=20)
    bench["battery"].soc_pct = 20
    bench.settles(fuel_cell=20)
    bench.set(load=39).settles(fuel_cell=25, genset=14)
    bench["tank"].mass_kg = 10
    bench.settles(genset=39)
    bench["battery"].soc_pct = 60
    bench.settles(battery=39)
    assert all(powers["load"] > 0 for powers in bench.powers), "the load was never dropped"


def test_on_the_grid_import_comes_after_the_fuel_cell_and_before_the_genset(equipment):
    bench = equipment(HYDROGEN + " grid", grid={"import_kw": 30})
    bench.set(load=80).settles(battery=40, fuel_cell=25, grid=15)
    bench.set(load=110).settles(battery=40, fuel_cell=25, grid=30, genset=15)


def test_sun_after_night_swaps_the_fuel_cell_for_the_electrolyser(equipment):
    bench = equipment(HYDROGEN, battery={"initial_soc_pct": 20})
    bench.settles(fuel_cell=20)
    bench.set(pv=85).settles(within_s=35, pv=85, battery=-40, electrolyser=25)
    assert not any(powers["fuel_cell"] and powers["electrolyser"] for powers in bench.powers)


def test_export_comes_before_the_dump_load_and_curtailment(equipment):
    bench = equipment("pv grid dump load", grid={"export_kw": 15})
    bench.set(pv=30).settles(pv=30, grid=-10)
    bench.set(pv=40).settles(pv=40, grid=-15, dump=5)
    bench.set(pv=100).settles(pv=45, grid=-15, dump=10)


@pytest.mark.parametrize("grid", ["", " grid"], ids=["island", "grid-tied"])
def test_a_surplus_below_the_electrolysers_minimum_is_curtailed(equipment, grid):
    bench = equipment(HYDROGEN + grid, battery={"initial_soc_pct": 90})
    bench.set(pv=24).settles(pv=20)


@pytest.mark.parametrize("grid", ["", " grid"], ids=["island", "grid-tied"])
def test_sun_that_a_limit_hides_is_found_for_the_electrolyser(equipment, grid):
    bench = equipment(HYDROGEN + grid, battery={"initial_soc_pct": 90})
    bench.set(pv=15).settles(pv=15, battery=5)
    bench.set(pv=110).settles(pv=50, electrolyser=30)


@pytest.mark.parametrize("grid", ["", " grid"], ids=["island", "grid-tied"])
@pytest.mark.parametrize(("dip_kw", "dip_s"), [(10, 10), (10, 20), (20, 40)])
def test_sun_that_returns_is_found_although_the_electrolyser_has_just_stopped(equipment, grid, dip_kw, dip_s):
    bench = equipment(HYDROGEN + grid, battery={"initial_soc_pct": 90})
    bench.set(pv=45).run(40)
    bench.set(pv=dip_kw).run(dip_s)
    bench.set(pv=90).settles(pv=50, electrolyser=30)


def test_a_battery_one_point_below_its_ceiling_is_topped_up():
    bench = Bench("pv battery load", battery={"initial_soc_pct": 90}).set(pv=50)
    bench.settles(pv=20)
    bench["battery"].soc_pct = 89
    bench.settles(pv=50, battery=-30)


def test_a_gensets_minimum_load_charges_the_battery():
    bench = Bench("battery genset load", battery={"initial_soc_pct": 20}).set(load=4)
    bench.settles(genset=10, battery=-6)
    assert bench.reason("genset") == reasons.MIN_LOAD


def test_batteries_share_by_headroom_and_never_charge_each_other():
    levels = {"battery": {"initial_soc_pct": 90}, "battery_2": {"initial_soc_pct": 30}}
    bench = Bench("pv battery battery_2 grid load", **levels).set(load=16)
    bench.settles(battery=14, battery_2=2)
    bench.set(load=70).settles(battery=40, battery_2=30)
    bench.set(load=10, pv=30).settles(pv=30, battery_2=-20)
    for outcome in bench.outcomes:
        one, other = (outcome.setpoints[name]["power_setpoint_kw"] for name in levels)
        assert one * other >= 0


def test_the_smallest_set_of_gensets_runs():
    sizes = {"genset": {"rated_kw": 100}, "genset_2": {"rated_kw": 30}, "genset_3": {"rated_kw": 40}}
    bench = Bench("genset genset_2 genset_3 grid load", grid={"import_kw": 0}, **sizes)
    bench.links["load"].writes = frozenset()
    bench.set(load=25).settles(genset_2=25)
    bench.set(load=35).settles(genset_3=35)
    bench.set(load=63).settles(genset_2=26.5, genset_3=36.5)
    bench.set(load=80).settles(genset=80)


def test_only_equal_gensets_rotate_by_running_hours():
    bench = Bench("genset genset_2 genset_3 grid load", grid={"import_kw": 20}, genset_3={"rated_kw": 60})
    for turn in ("genset", "genset_2", "genset"):
        bench.set(load=50).settles(grid=20, **{turn: 30})
        bench.run(5 if turn == "genset" else 60)
        bench.set(load=10).settles(grid=10)


def test_a_late_meter_is_not_corrected_for_twice():
    bench = Bench("battery grid load").set(load=5)
    bench.links["load"].reads = []
    bench.links["grid"].lag_cycles = 5
    bench.settles(battery=5)
    bench.set(load=25).settles(within_s=10, battery=25)
    assert min(powers["grid"] for powers in bench.powers) > -1
    assert not bench.raised


def test_a_battery_that_takes_less_than_it_is_asked_is_planned_with_as_it_is():
    bench = Bench("pv battery tank electrolyser grid load", sparse=True)
    bench["battery"].charge_cap_kw = 10
    bench.set(pv=55).settles(within_s=45, pv=55, battery=-10, electrolyser=25)
    assert bench.reason("battery") == reasons.LAGGING
    bench["battery"].charge_cap_kw = 40
    bench.settles(pv=55, battery=-35)


def test_a_source_that_takes_no_limit_is_absorbed_and_the_other_curtailed():
    bench = Bench("pv wind grid load")
    bench.links["wind"].writes = frozenset()
    bench.set(pv=50, wind=15).settles(pv=5, wind=15)


def test_two_buses_are_joined_through_the_converter():
    bench = Bench("pv battery converter genset load", pv={"bus": "dc"}, battery={"bus": "dc"}).set(
        pv=50, load=18
    )
    bench.settles(pv=50, battery=-30, converter=18)
    bench.set(pv=100).settles(pv=60, battery=-40, converter=18)
    bench.set(load=45).settles(within_s=60, pv=73.3, battery=-40, converter=30, genset=15)
