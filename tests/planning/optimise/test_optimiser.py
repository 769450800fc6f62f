"""Plans for a scenario that is known, so that the right answer is too."""

import time
from dataclasses import replace
from itertools import groupby

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pytest import approx

from controller import reasons
from controller.dispatch import Plan
from controller.planning.optimise.optimiser import least_cost, optimise
from controller.planning.optimise.programme import Solver
from controller.planning.planner import is_outdated
from controller.planning.problem import MachineNow, NoPlan, Outlook
from tests.planning.cases import START_S, hourly, levels, plan_for, powers, problem, site_of

EVENING = [0.1] * 17 + [0.5] * 3 + [0.1]


def replayed_pct(site, plan, soc_pct):
    unit, power_kw = site.batteries["battery"], powers(plan, "battery")
    drawn_kwh = np.where(
        power_kw > 0, power_kw / unit.discharge_efficiency, power_kw * unit.charge_efficiency
    )
    return soc_pct - 100 * np.cumsum(drawn_kwh) / unit.capacity_kwh


def test_it_buys_before_a_price_peak_and_nothing_during_it():
    plan = plan_for(site_of("battery grid load"), price=EVENING, battery=20, load=20)
    assert powers(plan, "grid")[17:20] == approx(0)
    assert levels(plan, "battery")[16] == approx(20 + 60 / 0.95)
    assert plan.steps[16].purpose == reasons.SAVING_FOR_PRICE
    assert TypeAdapter(Plan).validate_json(TypeAdapter(Plan).dump_json(plan)) == plan


def test_wear_that_outweighs_the_spread_keeps_the_battery_still():
    site = site_of("battery grid load", battery={"wear_cost_per_kwh": 0.4})
    assert powers(plan_for(site, price=EVENING, battery=20, load=20), "battery") == approx(0)


def test_the_bound_is_what_arithmetic_gives():
    site = site_of("battery grid load")
    cost = least_cost(site, *problem(site, price=EVENING, battery=20, load=20))
    assert cost == approx(0.1 * (21 * 20 + 60 / 0.95**2))


@pytest.mark.parametrize(("paid_kw", "right_kw"), [(0, 20), (35, 35)])
def test_a_peak_is_shaved_down_to_what_the_month_has_paid_for(paid_kw, right_kw):
    site = site_of("battery grid load", grid={"peak_price_per_kw": 50})
    load = [20] * 10 + [20 + 0.95 * 35] * 2 + [20]
    plan = plan_for(site, battery=90, load=load, state={"peak_kw": paid_kw})
    assert powers(plan, "grid").max() <= right_kw + 1e-6
    assert plan.steps[-1].import_cap_kw == approx(right_kw)


def test_a_new_month_has_its_own_peak_from_local_midnight():
    site = site_of("battery grid load", timezone="Europe/Oslo", grid={"peak_price_per_kw": 50})
    plan = plan_for(site, start_s=START_S + 5.5 * 86_400, battery=20, load=20, state={"peak_kw": 60})
    assert levels(plan, "battery")[9] == approx(90)  # at 22:00 UTC on 30 June
    assert powers(plan, "grid")[10:] == approx(20 - 70 * 0.95 / 14)


def test_a_reserve_for_surges_is_built_up_slowly_and_only_while_the_peak_is_low():
    site = site_of("battery grid load", grid={"peak_price_per_kw": 50})

    def planned(paid_kw):
        state, outlook = problem(site, battery=20, load=10, state={"peak_kw": paid_kw})
        return optimise(site, state, replace(outlook, surge_kwh=20), Solver())

    assert levels(planned(12), "battery")[-2] > 33 and powers(planned(12), "grid").max() <= 12 + 1e-6
    assert levels(planned(40), "battery") == approx(20)


def test_a_small_chance_of_a_surge_is_worth_charging_for():
    site = site_of("battery grid load", grid={"peak_price_per_kw": 50})
    state, certain = problem(site, battery=20, load=10, state={"peak_kw": 30})
    scenarios = {"load": np.array([hourly(10), hourly([10, 45, 10])])}
    doubtful = Outlook(
        certain.edges_s, scenarios, certain.price, certain.export_price, np.array([0.97, 0.03])
    )
    assert optimise(site, state, certain, Solver()).steps[0].power_kw["battery"] == 0
    assert optimise(site, state, doubtful, Solver()).steps[0].power_kw["battery"] == approx(-15 / 0.95**2)


@pytest.mark.parametrize("soc_pct", [12, 97])
def test_a_battery_outside_its_limits_goes_no_further_and_returns(soc_pct):
    site = site_of("battery grid load")
    plan = plan_for(site, battery=soc_pct, load=20)
    planned = levels(plan, "battery")
    assert planned == approx(replayed_pct(site, plan, soc_pct))
    assert ((planned >= 20 - 1e-6) & (planned <= 90 + 1e-6)).all()


def test_a_target_out_of_reach_is_reported():
    site = site_of("pv battery load", {"storm_reserve_pct": 80})
    plan = plan_for(site, battery=12, pv=21, load=20)
    assert plan.missed == ("battery cannot reach the reserve",)
    assert powers(plan, "load") == approx(20)
    assert levels(plan, "battery")[-1] == approx(12 + 24 * 0.95)


@pytest.mark.parametrize(("price", "export_price"), [([-0.2] * 3 + [0.1], None), (0, None), (0.1, 0.3)])
def test_no_unit_runs_both_ways_at_once(price, export_price):
    site = site_of("battery grid load", grid={"export_kw": 50})
    plan = plan_for(site, price=price, export_price=export_price, battery=90, load=20)
    assert levels(plan, "battery") == approx(replayed_pct(site, plan, 90))
    assert powers(plan, "grid") + powers(plan, "battery") == approx(20)


def test_solar_is_curtailed_while_export_costs_money_unless_it_cannot_be():
    site = site_of("pv battery grid load", grid={"export_kw": 100}, battery={"wear_cost_per_kwh": 0.2})
    case = {"price": 0.1, "export_price": [-0.05] * 3 + [0.05], "battery": 90, "pv": 80, "load": 20}
    plan = plan_for(site, **case)
    assert powers(plan, "pv")[:4] == approx([20, 20, 20, 80])
    assert powers(plan, "grid")[:4] == approx([0, 0, 0, -60])
    plan = plan_for(site, **case, state={"uncurtailable": frozenset({"pv"})})
    assert powers(plan, "grid")[:3] == approx(-60)
    assert plan.steps[0].export_price_per_kwh == -0.05


def test_a_shared_inverter_and_a_minimum_load_are_kept_to():
    site = site_of(
        "pv battery converter genset load",
        pv={"bus": "dc"},
        battery={"bus": "dc", "discharge_kw": 30},
        converter={"rated_kw": 50, "efficiency": 1},
        genset={"min_kw": 18},
    )
    plan = plan_for(site, battery=90, pv=45, load=[50] * 4 + [60] * 4 + [50])
    genset_kw = powers(plan, "genset")
    assert (powers(plan, "pv") + powers(plan, "battery") <= 50 + 1e-6).all()
    assert powers(plan, "battery")[0] == approx(5)
    assert ((genset_kw == 0) | (genset_kw >= 18)).all()
    assert powers(plan, "load")[4:8] == approx(60)


def test_five_points_off_the_plan_call_for_a_new_one():
    site = site_of("battery grid load")
    state, outlook = problem(site, price=[0.5, 0.1], battery=80, load=19)
    plan = optimise(site, state, outlook, Solver())

    def outdated(soc_pct, after_s=1800):
        later = replace(state, time_s=START_S + after_s, levels={"battery": soc_pct})
        return is_outdated(site, plan, state, later, 3600)

    assert [outdated(pct) for pct in (64.9, 66, 70, 74, 75.1)] == [True, False, False, False, True]
    assert outdated(80, after_s=-1)  # the clock stepped back


def runs_h(plan, name):
    return [(on, len(list(steps))) for on, steps in groupby(powers(plan, name) > 0)]


def test_a_genset_runs_hard_and_seldom_rather_than_idling():
    plan = plan_for(site_of("battery genset load"), battery=20, load=10)
    genset_kw = powers(plan, "genset")
    assert genset_kw[genset_kw > 0].mean() > 35
    assert powers(plan, "load") == approx(10)


def test_run_and_rest_times_are_kept_to():
    site = site_of("battery genset load", genset={"min_run_s": 4 * 3600, "min_off_s": 3 * 3600})
    resting = {"machines": {"genset": MachineNow(held_s=7200)}}
    plan = plan_for(site, battery=45, load=10, state=resting)
    first, *inner, _ = runs_h(plan, "genset")
    assert first == (False, 2) and inner
    assert all(hours >= (4 if on else 3) for on, hours in inner)


def test_the_battery_is_charged_before_a_gensets_quiet_hours():
    site = site_of("battery genset load", genset={"quiet_hours": ["03:00", "09:00"]})
    plan = plan_for(site, battery=20, load=10)
    assert not powers(plan, "genset")[3:9].any()
    assert powers(plan, "load") == approx(10)


def test_of_equal_gensets_the_less_worn_runs():
    site = site_of("genset genset_2 load", genset={"idle_l_per_h": 0, "l_per_kwh": 0, "start_cost": 0})
    worn = {"machines": {"genset": MachineNow(run_s=9000), "genset_2": MachineNow()}}
    assert not powers(plan_for(site, load=30, state=worn), "genset").any()


def test_a_spinning_reserve_that_the_battery_cannot_give_is_planned():
    case = {"battery": 90, "pv": 20, "load": 20}
    assert not powers(plan_for(site_of("pv battery genset load"), **case), "genset").any()
    site = site_of("pv battery genset load", control={"reserve_kw": 60})
    assert powers(plan_for(site, **case), "genset").all()


def test_a_surplus_is_kept_as_hydrogen_for_the_night():
    site = site_of("pv battery tank electrolyser fuel_cell genset load")
    plan = plan_for(site, battery=90, tank=10, pv=[60] * 12 + [0], load=10)
    assert powers(plan, "electrolyser")[:12] == approx(30)
    assert powers(plan, "fuel_cell")[12:].sum() > 50
    assert not powers(plan, "genset").any()


def test_the_cheap_load_goes_without_so_that_the_dear_one_never_does():
    site = site_of("battery load load_2", load_2={"unserved_cost_per_kwh": 0.5})
    plan = plan_for(site, battery=90, load=2.75, load_2=10)
    assert powers(plan, "load") == approx(2.75)
    assert plan.steps[0].shed == ("load_2",)


def test_a_storm_reserve_is_filled_at_once_and_freed_at_its_time():
    storm = {"storm_reserve_pct": 80, "storm_reserve_until": "2027-06-25T20:00:00"}
    plan = plan_for(
        site_of("battery grid load", storm, timezone="Europe/Oslo"), price=EVENING, battery=20, load=20
    )
    assert (levels(plan, "battery")[1:18] >= 80 - 1e-6).all()
    assert powers(plan, "grid")[18:20] == approx(0)
    assert plan.steps[0].purpose == reasons.SAVING_FOR_STORM and not plan.missed


def test_a_full_charge_falls_in_the_cheapest_hours_before_it_is_due():
    site = site_of("battery grid load", {"full_charge_every_days": 7}, battery={"wear_cost_per_kwh": 0.1})
    case = {"price": [0.2] * 8 + [0.15] * 2 + [0.2], "battery": 20, "load": 20}
    assert levels(plan_for(site, **case, state={"last_full_s": START_S}), "battery").max() == approx(20)
    plan = plan_for(site, **case, state={"last_full_s": START_S - 6.2 * 86_400})
    assert levels(plan, "battery")[[7, 9]] == approx([20, 90])
    assert plan.steps[8].purpose == reasons.SAVING_FOR_BALANCING


def test_a_solver_that_runs_out_of_time_gives_no_plan():
    site = site_of("battery grid load")
    with pytest.raises(NoPlan, match="Time limit"):
        optimise(site, *problem(site, price=EVENING, battery=20, load=20), Solver(time.monotonic()))


def test_an_unproven_answer_is_used_only_if_it_holds(monkeypatch):
    site, solution = site_of("battery grid load"), highspy.Highs.getSolution
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kTimeLimit)
    assert "stopped early" in plan_for(site, battery=20, load=20).degraded[0]

    def spoilt(highs):
        answer = solution(highs)
        answer.col_value = [value / 2 for value in answer.col_value]
        return answer

    monkeypatch.setattr(highspy.Highs, "getSolution", spoilt)
    with pytest.raises(NoPlan):
        plan_for(site, battery=20, load=20)


def profile(low, high):
    return st.lists(st.integers(low, high), min_size=1, max_size=8)


@settings(max_examples=60)
@given(
    st.sets(
        st.sampled_from(
            ["battery", "genset", "genset_2", "grid", "dump", "converter", "tank electrolyser fuel_cell"]
        )
    ),
    profile(-2, 120),
    profile(0, 300),
    profile(-5, 5),
    st.integers(0, 100),
    st.booleans(),
)
def test_any_site_in_any_state_gets_a_plan_that_obeys_physics(kinds, pv, load, price, level, running):
    changes = {"pv": {"bus": "dc"}} if "converter" in kinds else {}
    site = site_of(" ".join(["pv", "load", *sorted(kinds)]), **changes)
    stores = dict.fromkeys([*site.batteries, *site.tanks], level)
    state = {"machines": dict.fromkeys(site.machines, MachineNow(running))}
    plan = plan_for(site, price=price, hours=8, state=state, pv=pv, load=load, **stores)
    for name, unit in site.machines.items():
        assert all(kw == 0 or unit.min_kw - 1e-6 <= kw <= unit.rated_kw + 1e-6 for kw in powers(plan, name))
    if site.batteries:
        assert levels(plan, "battery") == approx(replayed_pct(site, plan, level), abs=1e-4)
    if site.tanks:
        made_kw, burnt_kw = powers(plan, "electrolyser"), powers(plan, "fuel_cell")
        assert not (made_kw * burnt_kw).any()
        assert levels(plan, "tank") == approx(level + np.cumsum(made_kw / 52 - 0.06 * burnt_kw), abs=1e-4)
    # Where something else covers part of the load, shedding the sliver left may cost less than a start.
    if "genset" in kinds and min(pv) >= 0 and not stores:
        owed_kw = np.minimum(hourly(load, 8), 50) * (hourly(load, 8) >= 10) * (hourly(pv, 8) == 0)
        assert (powers(plan, "load") >= owed_kw - 1e-6).all()
