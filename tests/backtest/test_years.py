"""Measured years, and random plants, judged by the referee."""

import importlib.util
import json
from random import Random

import numpy as np
import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.series import format_time
from simulators.campaign.plants import random_site
from simulators.cli import main


@pytest.fixture(scope="module")
def referee(shared):
    spec = importlib.util.spec_from_file_location("referee", shared / "referee.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def judged(referee, capsys, site, series, trace, *flags):
    assert main(["backtest", str(site), str(series), "--trace", str(trace), "--json", *flags]) == 0
    ours, theirs = json.loads(capsys.readouterr().out), referee.judge(site, series, trace)
    assert theirs["faults"] == []
    for key in ("cost", "unserved_kwh", "starts", "fuel_l"):
        assert ours[key] == pytest.approx(theirs.get(key, 0), rel=1e-4, abs=0.02), key
    return ours


@pytest.mark.parametrize(
    ("site", "series", "start", "low", "high"),
    [
        ("rye-grid", "rye", "2020-02-01T00:00:00Z", 22_799.05 * 0.999, 22_799.05 * 1.001),
        ("rye-island", "rye", "2020-02-01T00:00:00Z", 15_431, 34_500),
        ("ouessant", "ouessant", "2016-02-01T00:00:00Z", 459_594, 544_700),
    ],
)
def test_a_measured_year(shared, referee, capsys, tmp_path, site, series, start, low, high):
    files = shared / "sites" / f"{site}.toml", shared / "series" / f"{series}.csv", tmp_path / "trace.csv"
    assert low <= judged(referee, capsys, *files, "--from", start)["cost"] <= high


@settings(
    max_examples=settings().max_examples // 2, suppress_health_check=["function_scoped_fixture", "too_slow"]
)
@given(seed=st.integers(0, 2**32), step_s=st.sampled_from([60, 900, 3600, 7200]))
def test_any_plant_at_any_step_keeps_to_physics(referee, capsys, tmp_path, seed, step_s):
    site, size_kw = random_site(Random(seed))
    (tmp_path / "site.toml").write_text(tomlkit.dumps(site.model_dump(exclude_unset=True)))
    dice, steps = np.random.default_rng(seed), 60
    columns = {"time": [format_time(1.8e9 + step * step_s) for step in range(steps)]}
    for name, unit in site.renewables.items():
        columns[f"{name}.available_kw"] = np.maximum(dice.uniform(-1, 1.1, steps), -0.005) * unit.rated_kw
    for name in site.loads:
        columns[f"{name}.demand_kw"] = (
            np.maximum(dice.uniform(-0.2, 1.5, steps), 0) * size_kw / len(site.loads)
        )
    columns["grid.price_per_kwh"] = dice.uniform(-0.1, 0.5, steps)
    rows = [columns, *zip(*columns.values(), strict=True)]
    (tmp_path / "series.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    judged(referee, capsys, tmp_path / "site.toml", tmp_path / "series.csv", tmp_path / "trace.csv")
