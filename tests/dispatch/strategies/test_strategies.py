"""Load sharing, least cost and cycle charging: in backtests, and cycle by cycle against the live plant."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from controller.dispatch import Memory, Snapshot, decide
from controller.resource.unit_costs import unit_costs
from controller.site import parse_site
from drivers.errors import InputError
from drivers.reading import Reading
from simulators.backtest import backtest
from simulators.plant import Plant
from simulators.series import Series

LOAD = {"kind": "load"}
BATTERY = {"kind": "battery", "capacity_kwh": 100, "charge_kw": 50, "discharge_kw": 50, "grid_forming": True}
FULL = BATTERY | {"initial_soc_pct": 100}
GENSET = {"kind": "genset", "rated_kw": 30, "min_kw": 5, "l_per_kwh": 0.3, "fuel_price_per_l": 1}
BUFFER = {"kind": "converter", "rated_kw": 100, "grid_forming": True, "buffer_s": 25}


def source(kind, **keys):
    return {"kind": kind, "rated_kw": 100, **keys}


def site_of(strategy, **units):
    return parse_site({"site": {"name": "test"}, "control": {"strategy": strategy}, "units": units})


def columns_of(site, values):
    points = {"load": "demand_kw", "grid": "price_per_kwh"}
    return {f"{name}.{points.get(site.units[name].kind, 'available_kw')}": v for name, v in values.items()}


def hours(site, **values):
    """Each unit's power in a backtest of one hour for each value."""
    columns = {name: np.array(v, dtype=float, ndmin=1) for name, v in columns_of(site, values).items()}
    count = len(next(iter(columns.values())))
    trace = backtest(site, Series(3600.0 * np.arange(count), 3600, columns))
    return {name: trace.power_kw(name).tolist() for name in site.units if name not in site.tanks}


def live(site, spells, *, told=True, late=False, speed=1):
    """The plant after each second. Unless `told`, sources do not report their available power."""
    plant, memory, clock_s, before = Plant(site, noise=0), Memory(), 0, None
    for seconds, values in spells:
        plant.expose(columns_of(site, values))
        for _ in range(seconds):
            plant.step(1, speed)
            readings = {
                name: {p: Reading(v) for p, v in plant.read(name).items() if told or p != "available_kw"}
                for name in site.units
            }
            seen, before = (late and before) or readings, readings
            decision, memory = decide(site, Snapshot(clock_s, clock_s, 1, seen), memory)
            for name, command in decision.commands.items():
                for point, value in command.setpoints.items():
                    plant.write(name, point, value)
            clock_s += 1
            yield plant
    assert not plant.blackouts


def settled_kw(site, spells, **options):
    """Mean powers over the last 20 seconds, which must be steady."""
    powers = [[unit.power_kw for unit in plant.units.values()] for plant in live(site, spells, **options)]
    assert np.ptp(powers[-20:], axis=0).max() < 0.5
    return dict(zip(site.units, np.mean(powers[-20:], axis=0), strict=True))


def test_sources_share_by_what_each_has():
    site = site_of("load_sharing", pv=source("pv"), wind=source("wind"), load=LOAD)
    done = hours(site, pv=60, wind=20, load=40)
    assert done["pv"] + done["wind"] == pytest.approx([30, 10])


def test_set_shares_hold_until_a_source_runs_out():
    site = site_of(
        "load_sharing", pv=source("pv", share_pct=20), wind=source("wind"), hydro=source("hydro"), load=LOAD
    )
    done = hours(site, pv=[90, 5, 90], wind=[90, 90, 6], hydro=[30, 30, 2], load=[50, 45, 50])
    assert done["pv"] == pytest.approx([10, 5, 42])
    assert done["wind"] == pytest.approx([30, 30, 6])


def test_shares_hold_across_the_converter_as_far_as_it_reaches():
    converter = {"kind": "converter", "rated_kw": 35}
    site = site_of("load_sharing", pv=source("pv", bus="dc"), wind=source("wind"), link=converter, load=LOAD)
    done = hours(site, pv=[60, 90], wind=[20, 30], load=[40, 60])
    assert done["pv"] == pytest.approx([30, 35])
    assert done["wind"] == pytest.approx([10, 25])


def test_shares_over_100_are_refused():
    with pytest.raises(InputError, match="add up to 130"):
        site_of("load_sharing", pv=source("pv", share_pct=70), wind=source("wind", share_pct=60))


def test_heipangs_four_cases():
    battery = BATTERY | {"min_soc_pct": 50, "initial_soc_pct": 80}
    dump = {"kind": "dump_load", "rated_kw": 100}
    site = site_of("load_sharing", pv=source("pv"), battery=battery, dump=dump, load=LOAD)
    done = hours(site, pv=[30, 30, 0, 5], load=[10, 10, 50, 20])
    assert done["battery"] == pytest.approx([-20, 0, 50, 0])
    assert done["dump"] == pytest.approx([0, 20, 0, 0])
    assert done["load"] == pytest.approx([10, 10, 50, 5])


@pytest.mark.parametrize("told", [True, False])
def test_set_shares_are_found_again_live(told):
    site = site_of(
        "load_sharing", pv=source("pv", share_pct=75), wind=source("wind"), battery=FULL, load=LOAD
    )
    spells = [(30, {"pv": 5, "wind": 80, "load": 40}), (90, {"pv": 80, "wind": 80, "load": 40})]
    power_kw = settled_kw(site, spells, told=told)
    assert (power_kw["pv"], power_kw["wind"]) == pytest.approx((30, 10), abs=1)


amounts = st.lists(st.integers(0, 100), min_size=3, max_size=3)


@given(
    costs=amounts,
    available_kw=amounts,
    fuel=st.integers(1, 100),
    price=st.integers(-20, 100),
    load_kw=st.integers(1, 45),
)
def test_least_cost_is_the_linear_programmes_optimum(costs, available_kw, fuel, price, load_kw):
    kinds = ("pv", "wind", "hydro")
    sources = {kind: source(kind, unit_cost_per_kwh=cost) for kind, cost in zip(kinds, costs, strict=True)}
    genset = GENSET | {"min_kw": 0, "unit_cost_per_kwh": fuel}
    grid = {"kind": "grid", "import_kw": 15, "export_kw": 0}
    site = site_of("least_cost", **sources, genset=genset, grid=grid, load=LOAD)
    done = hours(site, **dict(zip(kinds, available_kw, strict=True)), grid=price, load=load_kw)
    prices, bounds = [*costs, fuel, price], [(0, kw) for kw in (*available_kw, 30, 15)]
    best = linprog(prices, A_eq=[[1] * 5], b_eq=[load_kw], bounds=bounds)
    assert done["load"] == pytest.approx([load_kw])
    assert np.dot(prices, [done[name][0] for name in (*kinds, "genset", "grid")]) == pytest.approx(best.fun)


def test_unit_costs_come_from_the_cost_table_and_the_climate():
    hydro = source("hydro", model={"type": "head", "head_m": 10, "efficiency": 0.8})
    units = {
        "hydro": hydro | {"cost": {"capital": 10_000, "om_per_year": 200, "life_years": 25}},
        "genset": GENSET
        | {"idle_l_per_h": 3, "cost": {"om_per_hour": 1, "replacement": 2000, "life_hours": 1000}},
        "battery": BATTERY | {"cost": {"replacement": 30_000, "life_cycles": 3000}},
    }
    economics, climate = {"years": 20, "discount_rate_pct": 5}, {"flow_l_s": [50] * 12}
    site = parse_site({"site": {"name": "test"}, "economics": economics, "climate": climate, "units": units})
    expected = {"hydro": (709.525 + 200) / (3.924 * 8760), "genset": 0.3 + (3 + 1 + 2) / 30, "battery": 0.1}
    assert site.derived(unit_costs) == pytest.approx(expected, rel=1e-5)


def test_no_fuel_is_burnt_to_spare_capital_that_is_already_spent():
    site = site_of(
        "least_cost", pv=source("pv", cost={"capital": 1e9}), genset=GENSET, battery=BATTERY, load=LOAD
    )
    done = hours(site, pv=50, load=20)
    assert (done["pv"], done["genset"], done["battery"]) == ([50], [0], [-30])


def test_a_worn_battery_waits_for_dear_hours():
    grid = {"kind": "grid", "export_kw": 0}
    site = site_of("least_cost", battery=FULL | {"wear_cost_per_kwh": 0.1}, grid=grid, load=LOAD)
    assert hours(site, grid=[0.05, 0.3], load=[10, 10])["battery"] == [0, 10]


def test_the_battery_goes_before_hydrogen():
    tank = {"kind": "hydrogen_tank", "capacity_kg": 10, "initial_kg": 10}
    cell = {"kind": "fuel_cell", "tank": "tank", "rated_kw": 20, "kg_per_kwh": 0.06}
    site = site_of("least_cost", battery=FULL | {"wear_cost_per_kwh": 0.1}, tank=tank, cell=cell, load=LOAD)
    assert hours(site, load=10)["cell"] == [0]


@pytest.mark.parametrize("told", [True, False])
def test_a_cheaper_source_takes_over_live(told):
    sources = {"pv": source("pv", unit_cost_per_kwh=0.2), "hydro": source("hydro", unit_cost_per_kwh=0.1)}
    site = site_of("least_cost", **sources, battery=FULL, load=LOAD)
    spells = [(30, {"pv": 80, "hydro": 5, "load": 40}), (90, {"pv": 80, "hydro": 30, "load": 40})]
    power_kw = settled_kw(site, spells, told=told)
    assert (power_kw["pv"], power_kw["hydro"]) == pytest.approx((10, 30), abs=1)


@pytest.mark.parametrize("told", [True, False])
def test_a_source_dearer_than_the_grid_gives_only_the_rest_live(told):
    grid = {"kind": "grid", "import_kw": 25, "export_kw": 0}
    site = site_of("least_cost", pv=source("pv", unit_cost_per_kwh=0.2), grid=grid, load=LOAD)
    for load_kw, expected_kw in ((20, 0), (40, 15)):
        spells = [(20, {"pv": 80, "grid": 0.1, "load": 10}), (60, {"pv": 80, "grid": 0.1, "load": load_kw})]
        assert settled_kw(site, spells, told=told)["pv"] == pytest.approx(expected_kw, abs=1)


def test_a_started_genset_charges_to_the_level_and_then_rests():
    site = site_of("cycle_charging", battery=BATTERY, genset=GENSET, load=LOAD)
    assert hours(site, load=[10] * 13)["genset"] == pytest.approx([30] * 4 + [0] * 8 + [30])
    assert hours(site.with_strategy("load_following"), load=[10] * 3)["genset"] == pytest.approx([10] * 3)


def test_the_best_load_and_the_level_can_be_set():
    genset = GENSET | {"best_kw": 20, "stop_soc_pct": 30}
    site = site_of("cycle_charging", battery=BATTERY, genset=genset, load=LOAD)
    assert hours(site, load=[10, 28, 10, 10, 10, 10])["genset"] == pytest.approx([20, 20, 20, 20, 20, 0])


def test_cycle_charging_wastes_no_sun_and_keeps_to_the_batterys_limits():
    battery = BATTERY | {"charge_kw": 15, "max_soc_pct": 60}
    site = site_of("cycle_charging", pv=source("pv"), battery=battery, genset=GENSET, load=LOAD)
    assert hours(site, pv=[0, 8, 40, 0], load=[10] * 4)["genset"] == pytest.approx([25, 17, 0, 0])
    assert hours(site, pv=[0] * 5, load=[10] * 5)["genset"] == pytest.approx([25, 25, 25, 25, 0])


def test_cycle_charging_live_makes_one_run_at_best_load():
    battery = BATTERY | {"min_soc_pct": 20, "initial_soc_pct": 22}
    site = site_of("cycle_charging", battery=battery, genset=GENSET | {"best_kw": 24}, load=LOAD)
    history = np.array(
        [
            (plant.units["battery"].soc_pct, plant.units["genset"].power_kw, plant.units["genset"].starts)
            for plant in live(site, [(700, {"load": 10})], speed=30)
        ]
    )
    soc_pct, genset_kw, starts = history.T
    assert soc_pct.max() == pytest.approx(80, abs=1)
    assert genset_kw[(soc_pct > 30) & (np.arange(700) < soc_pct.argmax() - 10)] == pytest.approx(24)
    assert (starts[-1], genset_kw[-1]) == (1, 0)


def test_a_stop_level_is_reached_under_load_following_too():
    site = site_of("load_following", battery=BATTERY, genset=GENSET | {"stop_soc_pct": 40}, load=LOAD)
    assert hours(site, load=[10] * 4)["genset"] == pytest.approx([10, 30, 30, 0])


def test_sources_settle_though_their_meters_lag():
    sources = {"pv": source("pv", unit_cost_per_kwh=0.2), "hydro": source("hydro", unit_cost_per_kwh=0.1)}
    site = site_of("least_cost", **sources, converter=BUFFER, load=LOAD)
    spells = [(30, {"pv": 80, "hydro": 60, "load": 20}), (50, {"pv": 80, "hydro": 60, "load": 45})]
    power_kw = settled_kw(site, spells, late=True)
    assert (power_kw["pv"], power_kw["hydro"], power_kw["load"]) == pytest.approx((0, 45, 45), abs=0.5)


def test_a_converters_buffer_bridges_a_start_but_not_a_lasting_shortfall():
    site = site_of("load_following", pv=source("pv"), converter=BUFFER, genset=GENSET, load=LOAD)
    calm, dusk, peak = {"pv": 50, "load": 20}, {"pv": 0, "load": 20}, {"pv": 0, "load": 60}
    served_kw = [plant.units["load"].power_kw for plant in live(site, [(10, calm), (40, dusk), (30, peak)])]
    assert set(served_kw[:50]) == {20}
    assert served_kw[-1] == 0
