"""The time and memory that a series takes, against its length: python -m benchmarks.series

Each figure comes from a fresh process, and leaves out what that takes before it opens the series. Time
is processor time; for the short file it is the mean of ten runs, so that both meet as much of the
machine's other work. The baseline is `csv.reader` with `float` on every cell, checking nothing.
"""

import csv
import math
import multiprocessing
import re
import tempfile
import time
from datetime import datetime
from pathlib import Path

from controller.series import format_time
from simulators.backtest import backtest, tally
from simulators.series import load_series
from tests.rigs import make_site

YEAR = 525_600  # one-minute rows
HEADER = (
    "time,pv.available_kw,wind.available_kw,load.demand_kw,grid.price_per_kwh,"
    "forecast.irradiance_w_m2,forecast.wind_speed_m_s,forecast.temperature_c"
)


def write_series(path, rows):
    with path.open("w") as file:
        print(HEADER, file=file)
        for row in range(rows):
            sun, wind = max(math.sin(row * math.tau / 1440), 0), 1 + math.sin(row / 700)
            values = (
                100 * sun,
                25 * wind,
                40 + 9 * math.sin(row / 90),
                0.2 + sun / 9,
                900 * sun,
                5 * wind,
                9,
            )
            print(format_time(1_798_761_600 + 60 * row), *(f"{v:.3f}" for v in values), sep=",", file=file)


def baseline(path, _):
    with path.open() as file:
        next(rows := csv.reader(file))
        return [[datetime.fromisoformat(row[0]).timestamp(), *map(float, row[1:])] for row in rows]


def whole_backtest(path, site):
    return tally(site, backtest(site, load_series(path, site)))


def memory_mb(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def measure(job, path, runs):
    site = make_site("pv wind battery genset grid load")
    before_mb, began_s = memory_mb("VmRSS"), time.process_time()
    job(path, site)
    peak_mb = memory_mb("VmHWM") - before_mb
    for _ in range(runs - 1):
        job(path, site)
    return (time.process_time() - began_s) / runs, peak_mb


def main():
    jobs = {"baseline": baseline, "read": load_series, "read and backtest": whole_backtest}
    print(f"| job | {YEAR // 10:,} rows | {YEAR:,} rows | time ratio | memory ratio |")
    print("| --- " + "| ---: " * 4 + "|")
    with tempfile.TemporaryDirectory() as folder:
        paths = {rows: Path(folder, f"{rows}.csv") for rows in (YEAR // 10, YEAR)}
        for rows, path in paths.items():
            write_series(path, rows)
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            for name, job in jobs.items():
                short_s, short_mb = pool.apply(measure, (job, paths[YEAR // 10], 10))
                long_s, long_mb = pool.apply(measure, (job, paths[YEAR], 1))
                costs = f"{short_s:.2f} s, {short_mb:.0f} MB | {long_s:.2f} s, {long_mb:.0f} MB"
                print(f"| {name} | {costs} | {long_s / short_s:.1f} | {long_mb / short_mb:.1f} |", flush=True)
        print(f"\nThe longer file has {paths[YEAR].stat().st_size / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
