"""`size` beside an exhaustive search of the same designs, on Ouessant's measured year.

Both run in this one process and are timed by its CPU clock, so neither gains from more cores or loses
to other work on the machine. Every design is backtested once, which gives the best for any limit; each
search then starts afresh.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from simulators.studies.case import Case, load_case
from simulators.studies.sizing import Search, make_space, size
from simulators.studies.workers import Workers

RANGES = ("pv=0:5000:1000", "wind=0:3000:500", "battery=1000:9000:2000", "diesel=600:1800:300")
LIMITS = (0.0, 0.001, 0.01, 0.05)


def timed(case: Case, max_lpsp: float, solvers: Sequence[str] = ()) -> tuple[Search, float]:
    started_s = time.process_time()
    search = Search(case, make_space(case, RANGES), max_lpsp, Workers())
    size(search, solvers)
    return search, time.process_time() - started_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="the reference data")
    shared = parser.parse_args().shared
    case = load_case(shared / "sites/ouessant-costed.toml", shared / "series/ouessant.csv")
    searches = [timed(case, limit) for limit in LIMITS]
    everything, everything_s = timed(case, 0, ["exhaustive"])
    print(f"Exhaustive: {everything.space.count:,} designs in {everything_s:.0f} s of CPU\n")
    print("| limit | exhaustive best | `size` | above the best | backtests | CPU s | of exhaustive |")
    print("| --- " * 7 + "|")
    for search, search_s in searches:
        best, found = min(everything.trials.values(), key=search.rank), search.best
        gap = f"{found.npc / best.npc - 1:.2%}" if found.lpsp <= search.max_lpsp else "misses the limit"
        cells = [f"{search.max_lpsp:.1%}", f"{best.npc:,.0f}", f"{found.npc:,.0f}", gap, len(search.trials)]
        print("|", " | ".join(map(str, cells)), f"| {search_s:.1f} | {search_s / everything_s:.1%} |")


if __name__ == "__main__":
    main()
