"""The reference years under `predictive`, beside the rules and the perfect-foresight bound.

Each trace is checked and priced by the reference data's own referee, which shares no code with us.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

YEARS = {
    "rye-grid": ("rye", "2020-02-01T00:00:00Z"),
    "rye-island": ("rye", "2020-02-01T00:00:00Z"),
    "ouessant": ("ouessant", "2016-02-01T00:00:00Z"),
}


def output(*command: object) -> dict[str, float]:
    done = subprocess.run([str(part) for part in command], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(shared: Path, name: str, trace: Path) -> str:
    series, start = YEARS[name]
    files = shared / "sites" / f"{name}.toml", shared / "series" / f"{series}.csv"
    backtest = Path(sys.executable).with_name("microgrid-sim"), "backtest", *files, "--from", start, "--json"
    rules = output(*backtest, "--strategy", "load_following", "--compare")
    began_s, began_cpu_s = time.monotonic(), cpu_s()
    output(*backtest, "--strategy", "predictive", "--trace", trace)
    took = f"{time.monotonic() - began_s:.0f}", f"{cpu_s() - began_cpu_s:.0f}"
    verdict, bound = output(sys.executable, shared / "referee.py", *files, trace), rules["bound_cost"]
    costs = [f"{run['cost']:,.0f} ({run['cost'] / bound:.3f})" for run in (rules, verdict)]
    unserved = [f"{run.get('unserved_kwh', 0):,.0f}" for run in (rules, verdict)]
    return " | ".join([name, f"{bound:,.0f}", *costs, *unserved, *took])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", default=list(YEARS), metavar="SITE", help=", ".join(YEARS))
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    args = parser.parse_args()
    print("site | bound | rules | predictive | unserved kWh: rules | predictive | wall s | CPU s")
    with tempfile.TemporaryDirectory() as folder:
        for name in args.sites:
            print(measure(args.shared, name, Path(folder, "trace.csv")), flush=True)


if __name__ == "__main__":
    main()
