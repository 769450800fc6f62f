import pytest

from controller.runtime.report.figures import site_figures
from tests.rigs import Bench


def test_a_figure_with_an_unknown_part_is_left_out():
    bench = Bench("pv wind grid load").set(pv=5, load=20)
    bench.links["wind"].silent = True
    bench.run(10)
    assert site_figures(bench.outcome) == pytest.approx({"load_kw": 20, "critical_alarms": 0}, rel=0.01)
    bench.cycle.prices = {"price_per_kwh": 2}
    bench.step()
    assert site_figures(bench.outcome)["cost_per_h"] == pytest.approx(30, rel=0.01)


def test_a_genset_costs_its_idle_fuel_only_while_it_runs():
    fuel = {"idle_l_per_h": 3, "l_per_kwh": 0.25, "fuel_price_per_l": 2}
    bench = Bench("battery genset load", genset=fuel)
    bench.run(10)
    assert site_figures(bench.outcome)["cost_per_h"] == 0
    bench.order("hold", "genset", 20)
    bench.run(90)
    assert site_figures(bench.outcome)["cost_per_h"] == pytest.approx(16, rel=0.01)
