"""A 48 h plan in 192 steps for PV, battery and grid, beside EMHASS on the same problems.

EMHASS is installed into `.venv-emhass` on the first run. It needs a final state of charge, and is
given the one that our plan ends with. Both plans are priced by the same function. Neither time
includes starting Python, imports or forecasting, and ours never starts from an earlier answer.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np

from controller.planning.optimise.optimiser import optimise
from controller.planning.optimise.programme import Solver
from controller.planning.problem import Outlook, State
from controller.site import parse_site

HERE = Path(__file__).resolve().parent
PEER = HERE.parent / ".venv-emhass"
START_S, STEP_S, STEPS = 1_813_881_600.0, 900.0, 192
BATTERY = {
    "capacity_kwh": 20,
    "charge_kw": 6,
    "discharge_kw": 6,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "min_soc_pct": 10,
    "max_soc_pct": 90,
}
UNITS = {
    "pv": {"kind": "pv", "rated_kw": 10},
    "battery": {"kind": "battery", **BATTERY},
    "grid": {"kind": "grid", "import_kw": 20, "export_kw": 20},
    "load": {"kind": "load", "unserved_cost_per_kwh": 10},
}


def problem(seed: int) -> dict[str, np.ndarray]:
    random, hour = np.random.default_rng(seed), np.arange(STEPS) / 4 % 24
    evening = np.exp(-(((hour - 19) / 2) ** 2))
    price = 0.18 + 0.2 * evening + 0.08 * np.exp(-(((hour - 8) / 2) ** 2)) + random.uniform(0, 0.05, STEPS)
    return {
        "pv": 7 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * random.uniform(0.3, 1, STEPS),
        "load": 1.2 + 3 * evening + random.uniform(0, 1, STEPS),
        "price": price,
        "export_price": 0.4 * price,
    }


def cost(case: dict[str, np.ndarray], grid_kw: list[float]) -> float:
    prices = np.where(np.array(grid_kw) > 0, case["price"], case["export_price"])
    return float(prices @ grid_kw) * STEP_S / 3600


def peer_python() -> Path:
    python = PEER / "bin" / "python"
    if not list(PEER.glob("lib/*/site-packages/emhass-0.18.7.dist-info")):
        subprocess.run([sys.executable, "-m", "venv", "--clear", PEER], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "emhass==0.18.7"], check=True)
    return python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=11)
    site = parse_site({"site": {"name": "house"}, "units": UNITS})
    edges_s, state = START_S + STEP_S * np.arange(STEPS + 1), State(START_S, True, {"battery": 50.0})
    cases = [problem(seed) for seed in range(parser.parse_args().problems)]

    ours, asked = [], []
    for case in cases:
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        power_kw = {name: case[name][None] for name in ("pv", "load")}
        plan = optimise(
            site, state, Outlook(edges_s, power_kw, case["price"], case["export_price"]), Solver()
        )
        took = {"wall_s": time.perf_counter() - began_s, "cpu_s": time.process_time() - began_cpu_s}
        ours.append(took | {"grid_kw": [step.power_kw["grid"] for step in plan.steps]})
        asked.append(
            {k: v.tolist() for k, v in case.items()} | {"final_pct": plan.steps[-1].levels["battery"]}
        )
    request = json.dumps({"battery": BATTERY, "cases": asked})
    command = [peer_python(), "-P", HERE / "planning_emhass.py"]
    theirs = json.loads(
        subprocess.run(command, input=request, stdout=subprocess.PIPE, text=True, check=True).stdout
    )

    print(f"{'':14}{'first ms':>10}{'median ms':>11}{'CPU ms':>9}{'total cost':>12}")
    for name, runs in (("this", ours), ("EMHASS 0.18.7", theirs)):
        wall_ms, cpu_ms = (1000 * median(run[key] for run in runs) for key in ("wall_s", "cpu_s"))
        total = sum(cost(case, run["grid_kw"]) for case, run in zip(cases, runs, strict=True))
        print(f"{name:14}{1000 * runs[0]['wall_s']:10.1f}{wall_ms:11.1f}{cpu_ms:9.1f}{total:12.4f}")
    ratio = median(run["wall_s"] for run in theirs) / median(run["wall_s"] for run in ours)
    print(f"{ratio:.0f} times as fast")


if __name__ == "__main__":
    main()
