import json
from typing import NamedTuple

import numpy as np
import pytest

from simulators.cli import main

VILLAGE = """# A comment that sizing must keep.
[site]
name = "village"
currency = "EUR"

[economics]
years = 20
discount_rate_pct = 6

[units.pv]
kind = "pv"
pieces = 100
rated_kw = 40
cost = { capital = 40000, replacement = 40000, life_years = 25 }

[units.battery]
kind = "battery"
grid_forming = true
capacity_kwh = 100
charge_kw = 50
discharge_kw = 50
charge_efficiency = 0.9
cost = { capital = 30000, replacement = 30000, life_years = 10 }

[units.diesel]
kind = "genset"
rated_kw = 10
idle_l_per_h = 0.5
l_per_kwh = 0.25
fuel_price_per_l = 1.2
cost = { capital = 8000, replacement = 8000, om_per_hour = 0.3, life_hours = 15000 }

[units.homes]
kind = "load"
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refuses(self, *words):
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def sim(capsys):
    """Runs `microgrid-sim` in this process."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def village(tmp_path):
    """A small site file and four days to run it on. Pairs of texts are replaced in both."""

    def write(*changes, name="village"):
        hours = np.arange(96)
        sun_kw = 40 * np.sin((hours - 6) * np.pi / 12).clip(0) * np.repeat([0.8, 0.3, 0.9, 0.6], 24)
        demand_kw = 6 + 8 * np.isin(hours % 24, [18, 19, 20])
        rows = [f"2026-03-0{h // 24 + 1}T{h % 24:02}:00:00Z,{sun_kw[h]:.3f},{demand_kw[h]}" for h in hours]
        texts = {"toml": VILLAGE, "csv": "\n".join(["time,pv.available_kw,homes.demand_kw", *rows])}
        for suffix, text in texts.items():
            for old, new in changes:
                text = text.replace(old, new)
            (tmp_path / f"{name}.{suffix}").write_text(text)
        return [tmp_path / f"{name}.{suffix}" for suffix in texts]

    return write
