"""A year of hourly steps under rules, beside python-microgrid's rule-based control.

    python benchmarks/backtest.py SITE.toml SERIES.csv

The peer needs NumPy 1.26, so it is installed in an environment of its own, .venv-pymgrid.
"""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from controller.site import load_site
from simulators.backtest import backtest, tally
from simulators.series import load_series

HOURS, ROUNDS = 8760, 3
PEER = Path(__file__).resolve().parents[1] / ".venv-pymgrid"

# The same series and ratings, as far as the peer has modules for them: it knows no hydrogen.
PEER_RUN = """
import csv, sys, time, tomllib, warnings
import numpy as np
warnings.simplefilter("ignore")
from pymgrid import Microgrid
from pymgrid.algos import RuleBasedControl
from pymgrid.modules import BatteryModule, GensetModule, GridModule, LoadModule, RenewableModule

units = tomllib.load(open(sys.argv[1], "rb"))["units"]
rows = list(csv.DictReader(open(sys.argv[2])))[: int(sys.argv[3])]
total = lambda suffix: np.array([sum(float(row[key]) for key in row if key.endswith(suffix)) for row in rows])
modules = [LoadModule(total(".demand_kw")), RenewableModule(total(".available_kw").clip(0))]
for unit in units.values():
    if unit["kind"] == "battery":
        kwh = [unit["capacity_kwh"] * unit[f"{key}_soc_pct"] / 100 for key in ("min", "max", "initial")]
        rates = unit["charge_kw"], unit["discharge_kw"], unit["charge_efficiency"]
        modules.append(BatteryModule(kwh[0], kwh[1], *rates, init_charge=kwh[2]))
    elif unit["kind"] == "genset":
        modules.append(GensetModule(unit["min_kw"], unit["rated_kw"], unit["l_per_kwh"]))
    elif unit["kind"] == "grid":
        prices = np.column_stack([total(".price_per_kwh").clip(0)] * 2 + [np.zeros(len(rows))])
        modules.append(GridModule(unit["import_kw"], unit["export_kw"], prices))
control = RuleBasedControl(Microgrid(modules))
began_s = time.process_time()
steps = len(control.run())
assert steps >= len(rows) - 1, steps
print(time.process_time() - began_s)
"""


def peer_s(site_path: str, series_path: str) -> float:
    python = PEER / "bin" / "python"
    if not (PEER / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "python-microgrid==1.4.1", "numpy==1.26.*"], check=True
        )
        (PEER / "installed").touch()
    command = [python, "-c", PEER_RUN, site_path, series_path, str(HOURS)]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1])


def ours_s(site_path: str, series_path: str) -> float:
    site = load_site(site_path)
    series = load_series(series_path, site)
    columns = {name: column[:HOURS] for name, column in series.columns.items()}
    year = replace(series, times_s=series.times_s[:HOURS], columns=columns)
    began_s = time.process_time()
    tally(site, backtest(site, year))
    return time.process_time() - began_s


if __name__ == "__main__":
    rounds = [(ours_s(*sys.argv[1:]), peer_s(*sys.argv[1:])) for _ in range(ROUNDS)]
    ours, peer = (min(times_s) for times_s in zip(*rounds, strict=True))
    print("| site | ours | python-microgrid 1.4.1 | ratio |\n| --- | --- | --- | --- |")
    print(f"| {Path(sys.argv[1]).stem} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.2f} |")
