"""Any override on any small site, in constant weather: it is obeyed, and the site comes to rest."""

from random import Random

import pytest

from controller.runtime.overrides import actions_for
from tests.rigs import Bench

FORMING = {"genset": {"grid_forming": True}}
SITES = [
    ("pv battery load", {}),
    ("pv battery battery_2 load", {}),
    ("pv battery genset dump load", {}),
    ("pv battery tank electrolyser fuel_cell load", {}),
    ("pv genset battery_2 load", FORMING),
    ("pv genset dump load", FORMING),
    ("pv battery genset grid load", {}),
    ("pv battery tank electrolyser fuel_cell dump grid load", {"grid": {"export_kw": 20}}),
]
STRATEGIES = ("load_following", "cycle_charging", "load_sharing", "least_cost")
HOLDS_KW = {"battery": (-40, 40), "grid": (0, 60), "pv": (0, 60), "dump_load": (0, 10)}


def any_order(dice, site):
    name = dice.choice([name for name in site.units if name not in site.tanks])
    unit, action = site.units[name], dice.choice([*actions_for(site, name), "hold"])
    if action == "hold" and unit.kind != "load":
        return action, name, dice.uniform(*HOLDS_KW.get(unit.kind) or (unit.min_kw, unit.rated_kw))
    return {"reserve": (action, name, 60), "hold": ("stop", name, None)}.get(action, (action, name, None))


def assert_at_rest(bench):
    for name in bench.site.units:
        powers_kw = [powers[name] for powers in bench.powers[-40:]]
        asked_kw = [outcome.memory_after.asked_kw.get(name, 0) for outcome in bench.outcomes[-40:]]
        assert max(powers_kw) - min(powers_kw) < 1.5, (name, powers_kw)
        assert max(asked_kw) - min(asked_kw) < 2.5, (name, asked_kw)


def assert_obeyed(bench, action, name, value):
    power_kw, pv_kw = bench[name].power_kw, bench["pv"].power_kw
    if action in ("stop", "out_of_service") and name != bench.outcome.decision.forming_unit:
        assert power_kw == 0
    elif action == "start":
        assert power_kw > 0
    elif action == "hold" and name == "pv":
        assert power_kw <= value
    elif action == "hold" and abs(power_kw - value) > 1:  # only once the sun can do no more for it
        gives_more = bench.site.units[name].sign * (power_kw - value) > 0
        assert pv_kw == pytest.approx(bench.row["pv.available_kw"] if gives_more else 0, abs=1)


@pytest.mark.parametrize("seed", range(40))
def test_the_site_comes_to_rest_under_an_override_and_after_it(seed):
    dice = Random(seed)
    (names, keys), strategy, sparse = dice.choice(SITES), dice.choice(STRATEGIES), dice.random() < 0.7
    bench = Bench(names, {"strategy": strategy}, sparse=sparse, **keys)
    bench.run(5)
    bench.set(pv=dice.choice((5, 45, 100))).run(60)
    before_kw, order = bench.powers[-1], any_order(dice, bench.site)
    print(names, strategy, sparse, bench.row, order)

    bench.order(*order, duration_s=101)
    bench.run(100)
    assert_at_rest(bench)
    assert_obeyed(bench, *order)
    assert order[1] == "load" or min(powers["load"] for powers in bench.powers) == 20

    bench.run(200)
    assert_at_rest(bench)
    assert not bench.plant.blackouts
    if strategy != "cycle_charging":  # there, a backup that was started goes on to charge
        assert bench.powers[-1] == pytest.approx(before_kw, abs=1.5)
