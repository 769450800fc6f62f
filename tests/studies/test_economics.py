import pytest

from controller.site.tables import Economics
from controller.units import Cost
from simulators.studies.economics import Use, cash_flows

TEN_YEARS = Economics(years=10, discount_rate_pct=10)


def test_ouessant_gives_the_figures_of_microgrids_py(sim, shared):
    figures = sim(
        "study", shared / "sites/ouessant-costed.toml", shared / "series/ouessant.csv", "--json"
    ).json
    expected = {
        "served_kwh": 6_774_979,
        "fuel_l": 421_262.62,
        "excess_kwh": 982_949.41,
        "capital": 9_220_000,
        "npc": 22_294_686.05,
        "lcoe": 0.233486,
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    diesel, battery = figures["units"]["diesel"], figures["units"]["battery"]
    assert (diesel["energy_kwh"], diesel["running_h"]) == pytest.approx((1_755_260.93, 3416))
    assert battery["cycles"] == pytest.approx(190.27, abs=0.005)
    assert (figures["synthetic"], figures["notes"], figures["lpsp"]) == (False, [], 0)
    assert figures["renewable_share"] == pytest.approx(1 - 1_755_260.93 / 6_774_979)
    assert figures["co2_kg"] == pytest.approx(421_262.62 * 2.68)


def test_a_unit_is_replaced_at_each_multiple_of_its_shortest_life():
    cost = Cost(capital=100, replacement=80, life_years=8, life_hours=7000, om_per_hour=0.01, om_per_year=5)
    flows = cash_flows(cost, Use(hours=2000, fuel_cost=7), TEN_YEARS)
    assert flows.yearly["replacement"] == [0, 0, 0, 0, 80, 0, 0, 80, 0, 0, 0]
    assert flows.present == pytest.approx(
        {
            "capital": 100,
            "replacement": 80 / 1.1**3.5 + 80 / 1.1**7,
            "upkeep": 25 * 6.144567,
            "fuel": 7 * 6.144567,
            "salvage": -80 * (0.5 / 3.5) / 1.1**10,
        }
    )


@pytest.mark.parametrize(
    ("life", "npc"),
    [
        ({"life_years": 10}, 0),
        ({"life_years": 10 / 3}, 160),
        ({"life_years": 40}, -60),
        ({"life_hours": 100}, -80),  # it never runs
        ({}, 0),
        ({"life_years": 1e-6}, 80 * (1e7 - 1)),
    ],
)
def test_replacement_and_salvage_at_the_edges(life, npc):
    flows = cash_flows(Cost(replacement=80, **life), Use(), Economics(years=10, discount_rate_pct=0))
    assert flows.npc == pytest.approx(npc, abs=1e-6)
    assert sum(map(sum, flows.yearly.values())) == pytest.approx(npc, abs=1e-6)


def test_inflation_enters_through_the_real_rate():
    inflated = Economics(years=10, discount_rate_pct=21, inflation_pct=10)
    cost = Cost(replacement=80, life_years=4, om_per_year=5)
    assert cash_flows(cost, Use(), inflated).npc == pytest.approx(cash_flows(cost, Use(), TEN_YEARS).npc)
