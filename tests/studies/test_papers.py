"""The papers' four plants: their right values, their balances, and each under the live controller."""

import json
import re
import shutil
import subprocess
import urllib.request
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from controller.models import storage
from controller.models.finance import recovery_factor
from controller.resource.available import available_kw
from controller.resource.year import synthetic_weather, year_times_s
from simulators.series import Series
from simulators.studies.case import load_case
from simulators.studies.resizing import resized
from simulators.studies.sizing import Search, make_space, size
from simulators.studies.sizing.direct import direct_sizes
from simulators.studies.study import study
from simulators.studies.workers import Workers
from tests.support import ROOT, free_port, listens, program, wait_for

YEARLY_KWH = {
    "doderkope-hydrogen": 16.66 * 365,
    "doderkope-battery": 16.66 * 365,
    "heipang": 710.59 * 365,
    "accra": 51_950,
}
PLANTS = tuple(YEARLY_KWH)
CONSUMERS = ("load", "electrolyser", "dump_load")


def case_of(plant):
    return load_case(ROOT / f"config/{plant}.toml")


@cache
def studied(plant):
    return study(case_of(plant))


def steady(case, **values):
    """The case on a day in which nothing changes."""
    columns = {name.replace("__", "."): np.full(24, float(value)) for name, value in values.items()}
    return replace(case, given=Series(1.75e9 + 3600.0 * np.arange(24), 3600, columns))


@pytest.mark.parametrize(("plant", "kwh"), list(YEARLY_KWH.items()))
def test_each_plant_is_studied_on_a_year_that_is_called_synthetic(plant, kwh):
    figures = json.loads(json.dumps(studied(plant).figures, allow_nan=False))
    assert figures["served_kwh"] + figures["unserved_kwh"] == pytest.approx(kwh)
    assert figures["synthetic"]
    assert "Synthetic" in figures["notes"][0]


@pytest.mark.parametrize("plant", PLANTS)
def test_energy_balances_on_each_bus_at_every_step(plant):
    site, trace = studied(plant).site, studied(plant).trace
    [(name, converter)] = site.converters.items()
    crossing_kw = trace.power_kw(name)
    net_kw = {"ac": crossing_kw.copy(), "dc": -storage.drawn_kw(crossing_kw, *[converter.efficiency] * 2)}
    for name, unit in site.units.items():
        if unit.kind not in ("converter", "hydrogen_tank"):
            net_kw[unit.bus] += trace.power_kw(name) * (-1 if unit.kind in CONSUMERS else 1)
    assert abs(np.array(list(net_kw.values()))).max() < 1e-6
    assert 0 < abs(crossing_kw).max() <= converter.rated_kw + 1e-6


@pytest.mark.parametrize("plant", ["doderkope-battery", "heipang"])
def test_a_batterys_level_follows_its_flows(plant):
    battery, trace = studied(plant).site.batteries["battery"], studied(plant).trace
    level_kwh = np.append(battery.initial_soc_pct, trace.done["battery.soc_pct"]) * battery.capacity_kwh / 100
    drawn_kw = storage.drawn_kw(
        trace.power_kw("battery"), battery.charge_efficiency, battery.discharge_efficiency
    )
    kept_kwh = storage.self_discharged(level_kwh[:-1], battery.self_discharge_pct_per_h, 1)
    assert abs(kept_kwh - drawn_kw - level_kwh[1:]).max() < 1e-6


def test_the_fuel_cell_never_feeds_the_electrolyser():
    result = studied("doderkope-hydrogen")
    making_kw, burning_kw = result.trace.power_kw("electrolyser"), result.trace.power_kw("fuel_cell")
    assert not (making_kw * burning_kw).any()
    assert 0 < burning_kw.sum() < result.figures["served_kwh"]
    made_kg, burnt_kg = (
        result.figures["units"][name]["hydrogen_kg"] for name in ("electrolyser", "fuel_cell")
    )
    assert result.trace.done["tank.mass_kg"][-1] == pytest.approx(10 + made_kg - burnt_kg)


def test_doderkopes_right_values():
    hydrogen, battery = (studied(plant).figures for plant in PLANTS[:2])
    assert hydrogen["units"]["tank"]["usable_kwh"] == pytest.approx(3333)
    assert hydrogen["units"]["tank"]["autonomy_h"] == pytest.approx(4801, abs=0.5)
    assert battery["units"]["battery"]["autonomy_h"] == pytest.approx(80.8, abs=0.05)
    assert battery["units"]["wind"]["available_kwh"] == pytest.approx(19_823, abs=2)
    assert battery["lcoe"] * battery["served_kwh"] / battery["npc"] == pytest.approx(0.01982, abs=5e-6)
    assert battery["npc"] < hydrogen["npc"]


@pytest.mark.parametrize(
    ("npc", "capital", "yearly", "served_kwh", "factor", "lcoe"),
    [
        (672_374.74, 161_000, 4877, 5747, 0.009537, 1.116),
        (236_876.34, 127_150, 763.43, 5947, 0.006958, 0.277),
    ],
)
def test_doderkopes_table_4_does_not_follow_from_its_rates(npc, capital, yearly, served_kwh, factor, lcoe):
    implied = yearly / (npc - capital)
    assert implied == pytest.approx(factor, abs=1e-6)
    assert npc * implied / served_kwh == pytest.approx(lcoe, abs=5e-4)
    assert implied < recovery_factor(studied("doderkope-battery").figures["real_rate"], 25) / 2


def test_heipangs_direct_method_gives_its_design():
    # Yields for each square metre that stand as the paper's two shares do.
    case = steady(case_of("heipang"), pv__available_kw=0.0849 * 461, wind__available_kw=0.07342 * 693)
    case = resized(case, {"pv": 30, "wind": 250, "battery": 168})
    sizes = direct_sizes(case, autonomy_days=2)
    assert (sizes["pv"], sizes["wind"]) == pytest.approx((84.9, 73.42))
    search = Search(case, make_space(case, ["pv", "wind", "battery=16.8:3360:16.8"]), 0.01, Workers())
    size(search, ["direct"])
    design = resized(case, search.space.sizes(search.best.design)).site
    assert [design.units[name].pieces for name in ("pv", "wind", "battery")] == [283, 2, 90]
    assert design.units["battery"].capacity_kwh == 1512


def test_heipangs_capacity_factors_make_20_7_percent_together():
    case = steady(case_of("heipang"), pv__available_kw=0.18 * 84.9, wind__available_kw=23)
    assert study(case).figures["capacity_factor"] == pytest.approx(0.207, abs=5e-4)


def test_heipangs_two_pv_models_agree_over_a_year():
    linear, other = case_of("heipang"), case_of("heipang").copy()
    module = {"open_circuit_v": 39.9, "short_circuit_a": 9.8, "cells": 60, "series_ohm": 0.3}
    other.data["units"]["pv"]["model"] = {"type": "fill_factor", "tilt_deg": 9.63, "derating": 0.85, **module}
    year = synthetic_weather(linear.site, 0), year_times_s(linear.site.site.zone), 3600
    powers_kw = [available_kw(case.site, "pv", *year) for case in (linear, other)]
    assert np.corrcoef(powers_kw)[0, 1] == pytest.approx(0.9998, abs=5e-4)
    assert powers_kw[1].sum() == pytest.approx(powers_kw[0].sum(), rel=0.1)


def test_accra_uses_hydro_then_wind_then_solar():
    trace = studied("accra").trace
    assert trace.given["hydro.available_kw"] == pytest.approx(2 * 3.924)
    for cheaper, dearer in (("hydro", "wind"), ("wind", "pv")):
        used = trace.power_kw(dearer) > 1e-6
        assert 1000 < used.sum() < (trace.given[f"{dearer}.available_kw"] > 0).sum()
        assert trace.power_kw(cheaper)[used] == pytest.approx(trace.given[f"{cheaper}.available_kw"][used])


LIVE = {  # the weather, and the unit that must then carry the load
    "doderkope-hydrogen": ("0,0,25,0", "fuel_cell"),
    "doderkope-battery": ("0,0,25,0", "battery"),
    "heipang": ("0,8,25,0", "wind"),
    "accra": ("800,5,25,50", "hydro"),
}


@pytest.mark.parametrize("plant", PLANTS)
def test_each_plant_runs_under_the_live_controller(plant, tmp_path):
    (weather, carrier), port, web_port = LIVE[plant], free_port(), free_port()
    shutil.copytree(ROOT / "config/profiles", tmp_path / "profiles")
    text = re.sub(r"127\.0\.0\.1:\d+", f"127.0.0.1:{port}", (ROOT / f"config/{plant}.toml").read_text())
    (site := tmp_path / "site.toml").write_text(f'{text}\n[web]\nlisten = "127.0.0.1:{web_port}"\n')
    header = "time,weather.irradiance_w_m2,weather.wind_speed_m_s,weather.temperature_c,weather.flow_l_s"
    (series := tmp_path / "year.csv").write_text(
        f"{header}\n2026-03-01T02:00Z,{weather}\n2026-03-01T03:00Z,{weather}\n"
    )
    loads, seen = case_of(plant).site.loads, {}

    def carried():
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{web_port}/api/status") as reply:
            seen.update(json.load(reply))
        power_kw = {
            name: unit["readings"].get("power_kw") or 0 for name, unit in seen.get("units", {}).items()
        }
        served_kw = sum(power_kw.get(name, 0) for name in loads)
        steered = served_kw > 0.1 and power_kw[carrier] >= 0.99 * served_kw and power_kw.get("pv", 0) < 0.01
        return steered and seen["mode"] == "islanded" and not seen["alarms"]

    with ExitStack() as stack:

        def start(name, *arguments):
            process = stack.enter_context(subprocess.Popen([program(name), *arguments]))
            stack.callback(process.terminate)
            return process

        serve = start("microgrid-sim", "serve", site, series)
        wait_for(lambda: listens(port), "the simulators")
        run = start("microgrid", "run", site, "--state-dir", tmp_path / "state")
        wait_for(carried, lambda: f"{carrier} to carry the load: {seen}", 120)
    assert (serve.returncode, run.returncode) == (0, 0)
