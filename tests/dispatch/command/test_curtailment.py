"""A source says that it is curtailed when it is, under every strategy, and only then."""

from types import SimpleNamespace

import pytest

from controller import reasons
from controller.planning.past import observe
from controller.site import load_site
from simulators.campaign.rig import Rig
from tests.rigs import Bench
from tests.support import ROOT


@pytest.mark.parametrize("strategy", ["load_following", "load_sharing", "least_cost"])
def test_curtailment_on_an_island_is_protective_and_is_not_learnt_as_weather(strategy):
    costs = {"pv": {"unit_cost_per_kwh": 0.2}, "wind": {"unit_cost_per_kwh": 0.1}}
    bench = Bench("pv wind battery load", {"strategy": strategy}, battery={"initial_soc_pct": 90}, **costs)
    bench.set(pv=100, wind=5).run(60)
    assert bench["pv"].power_kw < 21
    assert "pv" in bench.outcome.protective
    means = SimpleNamespace(
        readings={"power_kw": bench["pv"].power_kw}, reason_codes={bench.reason("pv").code: 1.0}
    )
    assert "pv.available_kw" not in observe(bench.site, {"pv": means}, {})


@pytest.mark.parametrize(("pv_kw", "wind_kw"), [(70, 30), (16, 99), (65, 0), (48.4, 20)])
def test_with_room_in_the_dump_load_no_source_is_held_down_and_the_battery_rests(pv_kw, wind_kw):
    row = {"pv.available_kw": pv_kw, "wind.available_kw": wind_kw, "community.demand_kw": 50}
    rig = Rig(load_site(ROOT / "config" / "heipang.toml"), row)
    rig.run(60)
    for _ in range(30):
        rig.step()
        assert abs(rig.plant.units["battery"].power_kw) < 0.4
        assert {rig.outcome.decision.commands[name].reason for name in ("pv", "wind")} == {reasons.AVAILABLE}


def test_a_source_above_its_rating_on_a_grid_with_no_export_limit_has_a_finite_limit():
    bench = Bench("pv grid load", grid={"export_kw": None}).set(pv=120)
    bench.links["pv"].lies = {"power_kw": 120.3}
    bench.run(20)
    assert bench.told("pv") == {"power_limit_kw": 120}


def test_one_source_does_not_take_the_lead_that_another_s_hidden_power_is_given():
    keys = {"genset": {"grid_forming": True, "min_kw": 0}, "electrolyser": {"ramp_kw_per_s": 1.5}}
    bench = Bench("pv wind tank electrolyser genset load", **keys).set(pv=100)
    bench.links["wind"].reads = ["power_kw"]
    bench.settles(within_s=90, pv=50, electrolyser=30)
    assert not bench.raised
