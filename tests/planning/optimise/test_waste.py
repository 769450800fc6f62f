"""Where prices and costs are absent or zero, many plans cost the same. None that wastes energy is chosen."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from controller.planning.optimise.optimiser import optimise
from controller.planning.optimise.programme import Solver
from controller.planning.problem import MachineNow
from simulators.backtest import backtest
from simulators.campaign.rig import NOON_S
from simulators.series import Series
from tests.planning.cases import DIESEL, plan_for, problem, site_of, weathered
from tests.rigs import Bench

HOURS = 12
HYDROGEN = "tank electrolyser fuel_cell"
UNPRICED = dict.fromkeys(DIESEL, 0)
SLIGHT_KW = 1e-3


def random_site(dice):
    """No machine has a timer or a start cost, so nothing keeps one running but a use for its power."""
    kinds = [kind for kind in ("battery", "genset", "grid", "dump", HYDROGEN) if dice.random() < 0.6]
    names, efficiency = " ".join(["pv", "load", *kinds]), dice.choice((1, 0.8))
    keys = {
        "battery": {"charge_efficiency": efficiency, "discharge_efficiency": efficiency},
        "genset": {
            "fuel_price_per_l": dice.choice((0, 0, 1)),
            "start_cost": 0,
            "min_kw": dice.choice((0, 10)),
        },
        "electrolyser": {"min_kw": dice.choice((0, 6))},
        "fuel_cell": {
            "min_kw": dice.choice((0, 3)),
            "idle_kg_per_h": dice.choice((0, 0.15)),
            "kg_per_kwh": dice.choice((0.06, 0.2)),
        },
        "grid": {"export_kw": dice.choice((0, 30)), "peak_price_per_kw": dice.choice((0, 0, 5))},
        "load": {"unserved_cost_per_kwh": dice.choice((0, 5))},
    }
    return site_of(names, **{name: keys[name] for name in keys.keys() & names.split()})


def random_problem(dice, site):
    levels = {name: dice.choice((20, 50, 90)) for name in site.batteries}
    levels |= {name: dice.choice((10, 50, 99, 100)) for name in site.tanks}
    return problem(
        site,
        price=dice.choice((0, 1)),  # 1 stands in for absent prices
        export_price=0,
        state={"machines": {name: MachineNow(dice.random() < 0.3) for name in site.machines}},
        hours=HOURS,
        pv=dice.choices((0, 10, 40, 80, 120), k=dice.randint(1, HOURS)),
        load=dice.choices((5, 20, 40), k=dice.randint(1, HOURS)),
        **levels,
    )


def with_other_scenarios(dice, outlook):
    def other(power_kw):
        return [power_kw[0], *dice.choice((0.3, 1)) * np.array(dice.sample(list(power_kw[1:]), HOURS - 1))]

    scenarios = {name: np.array([kw, other(kw), other(kw)]) for name, [kw] in outlook.power_kw.items()}
    return replace(outlook, power_kw=scenarios, chances=np.array([0.3, 0.4, 0.3]))


def needless(site, power_kw, curtailed_kw, *, may_idle=False):
    """The units that use up fuel or charge, though they could give less and the site waste less."""
    wasted_kw = curtailed_kw + power_kw.get("dump", 0) + max(-power_kw.get("grid", 0), 0)
    found = []
    for name in power_kw.keys() & {"battery", "fuel_cell", "genset"}:
        least_kw = max(site.machines[name].min_kw, 0.01) if name in site.machines else 0
        could_stop = SLIGHT_KW < power_kw[name] <= wasted_kw and not may_idle
        if could_stop or min(power_kw[name] - least_kw, wasted_kw) > SLIGHT_KW:
            found.append(name)
    return found


@pytest.mark.parametrize("uncertain", [False, True])
def test_no_plan_uses_fuel_or_charge_only_to_waste_it(uncertain):
    for seed in range(300):
        dice = Random(seed)
        site = random_site(dice)
        state, outlook = random_problem(dice, site)
        plan = optimise(site, state, with_other_scenarios(dice, outlook) if uncertain else outlook, Solver())
        for index, step in enumerate(plan.steps):
            may_idle = uncertain and index > 0  # a later step may hedge against another scenario
            assert not needless(site, step.power_kw, step.curtailed_kw, may_idle=may_idle), (seed, index)


@pytest.mark.parametrize("names", [f"pv battery {HYDROGEN} grid load", f"pv battery {HYDROGEN} genset load"])
def test_nor_does_a_backtest_on_a_sunny_site(names):
    free_fuel = {"genset": UNPRICED} if "genset" in names else {}
    site, series = site_of(names, tank={"initial_kg": 100}, **free_fuel), weathered(3)
    sun_kw = 2 * series.columns["pv.available_kw"]
    columns = {"pv.available_kw": sun_kw, "load.demand_kw": series.columns["load.demand_kw"] / 8}
    trace = backtest(site, Series(series.times_s, series.step_s, columns))
    curtailed_kw = sun_kw - trace.power_kw("pv")
    assert curtailed_kw.sum() > 100
    for row, kw in enumerate(curtailed_kw):
        power_kw = {name: trace.power_kw(name)[row] for name in site.units if name not in site.tanks}
        assert not needless(site, power_kw, kw), row


def test_the_live_cycle_leaves_the_fuel_cell_off_in_the_sun_though_the_tank_will_be_full_again():
    full = {"battery": {"initial_soc_pct": 90}, "tank": {"initial_kg": 100}}
    bench = Bench(f"pv battery {HYDROGEN} grid load", {"strategy": "predictive"}, **full)
    case = {"price": 1, "export_price": 0, "battery": 90, "tank": 100, "pv": 80, "load": 20}
    bench.cycle.plan = plan_for(bench.site, start_s=NOON_S, **case)
    bench.set(pv=80).settles(pv=20)
    assert not bench["fuel_cell"].starts
