"""What must hold for any site, any readings and any strategy."""

import copy
import pickle
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from controller.dispatch import Memory, Snapshot, decide
from controller.runtime.report.record import Inputs
from controller.runtime.state.codec import adapter
from drivers.reading import Reading
from simulators.campaign.limits import TimerWatch, broken_limits
from simulators.campaign.plants import random_site
from simulators.plant import Plant
from tests.dispatch.wild import STALE, wild_cycles

seeds = st.integers(0, 2**32)


@given(seeds)
def test_no_set_point_passes_a_limit_and_no_tank_is_filled_and_drawn_at_once(seed):
    for site, snapshot, _, _, decision in wild_cycles(seed):
        assert not list(broken_limits(site, snapshot, decision))


@given(seeds)
def test_timers_hold(seed):
    watch = None
    for site, snapshot, _, _, decision in wild_cycles(seed):
        watch = watch or TimerWatch(site)
        assert not list(watch.broken_timers(snapshot.clock_s, decision))


@given(seeds)
def test_batteries_never_charge_each_other_unless_an_operator_asks(seed):
    for site, snapshot, _, _, decision in wild_cycles(seed):
        steered = (
            site.batteries.keys()
            - snapshot.uncontrollable
            - {override.unit for override in snapshot.overrides}
        )
        for bus in ("ac", "dc"):  # across a converter at its limit, opposite flows do not meet
            names = [name for name in steered if site.units[name].bus == bus]
            told_kw = [decision.commands[name].setpoints.get("power_setpoint_kw", 0) for name in names]
            assert min(told_kw, default=0) >= -1e-6 or max(told_kw) <= 1e-6


@given(seeds)
def test_nothing_is_started_or_steered_on_a_level_or_power_that_is_unknown(seed):
    for site, snapshot, memory, _, decision in wild_cycles(seed):
        for name, command in decision.commands.items():
            unit, blind = site.units[name], snapshot.value(name, "power_kw") is None
            if name in site.batteries and (blind or snapshot.value(name, "soc_pct") is None):
                assert not command.setpoints.get("power_setpoint_kw")
            if name in site.machines and name != decision.forming_unit:
                blind |= hasattr(unit, "tank") and snapshot.value(unit.tank, "mass_kg") is None
                was_off = name in memory.machines and memory.machines[name].phase in ("off", "stopping")
                assert not (blind and was_off and command.setpoints.get("run"))


@given(seeds, st.data())
def test_an_unread_source_or_load_is_inferred_and_not_taken_as_zero(seed, data):
    dice = Random(seed)
    site, size_kw = random_site(dice)
    plant = Plant(site, noise=0)
    row = {f"{name}.available_kw": dice.uniform(0, size_kw / 2) for name in site.renewables}
    plant.expose(row | {f"{name}.demand_kw": dice.uniform(0, size_kw / 4) for name in site.loads})
    for name in site.forming_units:
        plant.units[name].running, plant.units[name].commands["run"] = name == site.forming_units[0], 1
    plant.step(2)
    readings = {name: {p: Reading(value) for p, value in plant.read(name).items()} for name in site.units}
    lost = data.draw(st.sampled_from([*site.renewables, *site.loads]))

    def net_demand_kw(readings):
        demand = decide(site, Snapshot(1, None, 1, readings), Memory(), None)[1].demand
        return demand.total_kw - sum(readings[name]["power_kw"].value or 0 for name in site.renewables)

    without = readings | {lost: dict.fromkeys(readings[lost], STALE)}
    assert abs(net_demand_kw(without) - net_demand_kw(readings)) < 1e-6


@given(seeds)
def test_decide_changes_nothing_and_gives_the_same_again_from_the_record(seed):
    *_, (site, snapshot, memory, plan, decision) = wild_cycles(seed)
    stored = adapter(Inputs).validate_json(adapter(Inputs).dump_json(Inputs("", snapshot, memory, None)))
    untouched = copy.deepcopy(stored)
    assert decide(site, stored.snapshot, stored.memory, plan)[0] == decision
    assert stored == untouched


def test_a_site_that_has_been_dispatched_goes_to_another_process_without_the_policy():
    site, *_ = next(wild_cycles(1))
    assert b"Policy" not in pickle.dumps(site) and pickle.loads(pickle.dumps(site)) == site
