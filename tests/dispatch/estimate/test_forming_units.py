"""Who forms an island's grid when the first choice cannot, or may not."""

import pytest

from controller import reasons
from tests.rigs import Bench

FORMING = {"grid_forming": True}


def never_dark(bench):
    return all(powers["load"] for powers in bench.powers)


@pytest.mark.parametrize("reading", [{"fuel_pct": 5}, {"temperature_c": 99}])
def test_a_forming_genset_that_the_guard_stops_gives_way_to_the_next(reading):
    limits = {"min_fuel_pct": 10, "max_temperature_c": 90}
    bench = Bench("genset genset_2 load", genset=FORMING | limits, genset_2=FORMING)
    bench.settles(genset=20)
    bench.links["genset"].lies |= reading
    bench.settles(60, genset_2=20)


def test_a_forming_genset_that_was_never_heard_gives_way_to_the_next():
    bench = Bench("genset genset_2 load", genset=FORMING, genset_2=FORMING)
    bench.links["genset"].silent = True
    bench["genset"].running, bench["genset"].commands["run"] = False, 0.0
    bench.settles(60, genset_2=20)


def test_taking_the_only_former_out_of_service_is_no_blackout():
    bench = Bench("battery load", sparse=True)
    bench.links["load"].reads = []
    bench.run(30)
    bench.order("out_of_service", "battery")
    bench.settles(battery=20)
    assert never_dark(bench) and not bench.raised


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("first", ["genset", "battery"])
def test_a_former_taken_out_of_service_carries_on_until_its_relief_runs(first, metered):
    bench = Bench(f"{first} genset_2 load", **{first: FORMING}, genset_2=FORMING)
    if not metered:
        bench.links["load"].reads = []
        bench.links["genset_2"].reads.remove("frequency_hz")
    bench.run(30)
    bench.order("out_of_service", first, duration_s=120)
    bench.run(100)
    assert bench["genset_2"].running
    assert first == "battery" or not bench[first].running  # no command ends a battery's forming
    bench.settles(120, **{first: 20})
    assert never_dark(bench)


def test_a_tanks_fault_stops_its_fuel_cell_even_if_the_level_is_lost_too():
    bench = Bench("battery tank fuel_cell load", battery={"discharge_kw": 10})
    bench.settles(120, battery=10, fuel_cell=10)
    bench.links["tank"].lies |= {"mass_kg": None, "fault": 1.0}
    bench.step()
    assert bench.told("fuel_cell")["run"] == 0 and bench.reason("fuel_cell") == reasons.TANK_FAULT


def test_a_former_that_is_being_relieved_is_not_steered_as_if_it_took_set_points():
    slow = FORMING | {"warm_up_s": 60}
    bench = Bench("genset genset_2 battery_2 load", genset=FORMING, genset_2=slow).set(load=45)
    bench.run(30)
    bench.order("out_of_service", "genset")
    bench.run(50)
    assert bench.outcome.decision.forming_unit == "genset"
    bench.run(30)
    assert (bench.outcome.decision.forming_unit, bench["genset"].running) == ("genset_2", False)
    assert never_dark(bench)


def test_reverse_power_shows_that_a_forming_genset_runs():
    bench = Bench("pv genset battery_2 load", sparse=True, genset=FORMING).set(pv=45)
    bench.settles(pv=45, genset=10, battery_2=-35)
    assert never_dark(bench)


def test_a_battery_that_tapers_unannounced_does_not_leave_the_genset_in_reverse_power():
    genset = {"grid_forming": True, "min_kw": 0}
    battery = {"grid_forming": False, "charge_kw": 100, "discharge_kw": 100}
    bench = Bench("pv battery genset load", sparse=True, genset=genset, battery=battery).set(pv=40)
    bench.run(60)
    bench["battery"].charge_cap_kw = 18
    bench.run(60)
    assert min(powers["genset"] for powers in bench.powers[-40:]) > -1
    assert not bench.raised
