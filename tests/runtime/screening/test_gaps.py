"""Late meters, missed polls and real jumps are no evidence against a meter."""

from random import Random

import pytest

from tests.rigs import Bench

ACCUSATIONS = {"reversed_meter", "frozen_meter"}


def accused(bench):
    return [code for _, code in bench.raised if code in ACCUSATIONS]


def busy_site(seed, late, metered_load):
    bench = Bench("pv battery grid load")
    bench.plant.noise = 0.0
    bench.links["load"].reads = ["power_kw"] if metered_load else []
    if late:
        bench.links[late].lag_cycles = 2
    return bench, Random(seed)


def wander(bench, dice):
    if bench.clock_s % 7:
        return
    if dice.random() < 0.4:
        bench.set(load=dice.choice((5, 20, 38)))
    if dice.random() < 0.15:
        bench.set(pv=dice.choice((0, 20, 40)))


@pytest.mark.parametrize("metered_load", [True, False])
@pytest.mark.parametrize("late", ["", "grid", "battery", "load"])
@pytest.mark.parametrize("seed", range(2))
def test_polls_that_fail_at_random_accuse_no_meter(seed, late, metered_load):
    bench, dice = busy_site(seed, late, metered_load)
    for _ in range(600):
        for link in bench.links.values():
            link.silent = dice.random() < 0.3
        wander(bench, dice)
        bench.step()
    assert not accused(bench)


@pytest.mark.parametrize("metered_load", [True, False])
@pytest.mark.parametrize("late", ["grid", "battery", "load"])
@pytest.mark.parametrize("seed", range(2))
def test_bursts_of_failed_polls_accuse_no_meter(seed, late, metered_load):
    bench, dice = busy_site(seed, late, metered_load)
    for second in range(600):
        if second % 20 == 0:
            busy = dice.sample(sorted(bench.links), dice.randint(1, 4))
            ends = second + dice.randint(1, 7)
        for name, link in bench.links.items():
            link.silent = name in busy and second < ends
        wander(bench, dice)
        bench.step()
    assert not accused(bench)


def test_a_late_meter_that_shows_a_cloud_as_the_battery_answers_it_is_not_reversed():
    bench = Bench("pv battery grid load").set(pv=40, load=30)
    bench.links["grid"].lag_cycles = 1
    bench.run(30)
    bench.set(pv=21).settles(pv=21, battery=9)
    assert not bench.raised


def test_a_frozen_meter_is_still_caught_while_polls_fail():
    bench, dice = busy_site(0, "", metered_load=True)
    bench.run(30)
    bench.links["grid"].frozen = True
    bench.run(10)
    bench.set(load=70)
    for _ in range(30):
        bench.links["load"].silent = dice.random() < 0.3
        bench.step()
    assert accused(bench) == ["frozen_meter"]


def small_genset():
    genset = {"grid_forming": True, "rated_kw": 20, "min_kw": 2}
    bench = Bench("battery genset load", battery={"grid_forming": False, "discharge_kw": 50}, genset=genset)
    bench.set(load=15).run(20)
    for load_kw in (30, 45):
        bench.set(load=load_kw).run(20)
    assert bench["battery"].power_kw > 40
    return bench


@pytest.mark.parametrize("battery_is_late", [False, True])
def test_a_jump_that_other_meters_or_our_commands_explain_is_believed_at_once(battery_is_late):
    bench = small_genset()
    bench.links["battery"].lag_cycles = 3 * battery_is_late
    bench.run(5)
    bench.order("stop", "battery")
    bench.links["load"].writes = frozenset()
    bench.until(lambda: bench["genset"].power_kw > 40, 4)
    assert bench.outcome.snapshot.value("genset", "power_kw") > 40
    assert bench.cycle.screen.rejected == 0


@pytest.mark.parametrize("lost_s", [1, 60])
def test_a_genset_that_is_left_with_the_battery_s_load_is_relieved_within_4_s(lost_s):
    bench = small_genset()
    bench.plant.fault("battery")
    bench.run(lost_s)
    bench.plant.fault("battery", False)
    bench.run(30)
    assert 0 < sum(powers["genset"] > 21 for powers in bench.powers) <= 4
