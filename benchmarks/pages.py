"""The cycle's time with 50 status pages open, beside its time with none.

    python -m benchmarks.pages

Spells with and without pages take turns, so that whatever else the machine does falls on both.
A page is a client that makes the page's requests at the page's pace: 50 browsers here would measure
only the want of processors. The cycles' times come from the controller's own history.
"""

import argparse
import asyncio
import os
import random
import time
from collections import Counter
from collections.abc import Sequence

import numpy as np

from benchmarks.village import open_pages, village
from controller.history import Archive

SPELL_S, WARM_UP_S = 2.0, 15.0

Spells = Sequence[list[float]]  # the times of each one's cycles, in ms


def measure(pages: int, seconds: float, interval_s: float) -> tuple[dict[int, Spells], Counter[int]]:
    """The spells by the number of pages that were open, and the pages' answers by status."""
    turns, answers = [], Counter[int]()
    with village(strategy="predictive", interval_s=interval_s) as controller:
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))  # browsers have processors of their own
        time.sleep(WARM_UP_S)
        for _ in range(round(seconds / SPELL_S / 2)):
            for count in random.sample((0, pages), 2):  # so that no rhythm of the controller favours one
                start_s = time.time()
                answers += asyncio.run(open_pages(controller.url, count, SPELL_S))
                turns.append((count, start_s, time.time()))
        assert controller.status()["plan"]["state"] != "rules", "no plan was in force"
        controller.stop()
        archive, spells = Archive(controller.state_dir), {0: [], pages: []}
        for count, start_s, end_s in turns:
            spells[count].append([cycle.health["cycle_ms"] for cycle in archive.cycles(start_s, end_s)])
    return spells, answers


def change_pct(without: Spells, with_pages: Spells) -> float:
    before_ms, after_ms = (np.percentile(np.concatenate(each), 99) for each in (without, with_pages))
    return 100 * (after_ms / before_ms - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=1200, help="how long to measure")
    parser.add_argument("--interval-s", type=float, default=0.05, help="short, for enough cycles")
    args = parser.parse_args()
    spells, answers = measure(args.pages, args.seconds, args.interval_s)

    print("| open pages | cycles | median | 99th percentile |\n| ---: | ---: | ---: | ---: |")
    for pages, each in spells.items():
        median_ms, high_ms = np.percentile(np.concatenate(each), [50, 99])
        print(f"| {pages} | {sum(map(len, each))} | {median_ms:.2f} ms | {high_ms:.2f} ms |")
    draw, pairs = random.Random(0).choices, list(zip(*spells.values(), strict=True))
    drawn_pct = [change_pct(*zip(*draw(pairs, k=len(pairs)), strict=True)) for _ in range(1000)]
    low_pct, high_pct = np.percentile(drawn_pct, [5, 95])
    print(f"\nThe 99th percentile moves by {change_pct(*spells.values()):+.1f} %.")
    print(f"Drawing pairs of spells again gives a 90 % interval of {low_pct:+.1f} to {high_pct:+.1f} %.")
    print(f"{answers[200]} of {answers.total()} requests were answered with 200.")


if __name__ == "__main__":
    main()
