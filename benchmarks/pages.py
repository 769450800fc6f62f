"""The cycle's time with 50 status pages open, beside its time with none.

    python -m benchmarks.pages

Spells with and without pages take turns, so that whatever else the machine does falls on both.
A page is a client that makes the page's requests at the page's pace: 50 browsers here would measure
only the want of processors.
"""

import argparse
import asyncio
import os
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, aclosing, contextmanager
from typing import NamedTuple

import numpy as np

from benchmarks import stopwatch
from benchmarks.village import Pages, village

SPELL_S, WARM_UP_S = 2.0, 15.0
MEASURES = {"due to last write": 1, "`cycle_ms`": 2}  # the stopwatch's columns


class Spell(NamedTuple):
    watched: bool
    start_s: float
    end_s: float


@contextmanager
def cores_kept_awake() -> Iterator[None]:
    """A virtual machine's host is slow to wake a halted core, and those waits would be most of the tail."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: os.sched_yield()"
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
            stack.callback(spinner.kill)
            os.sched_setaffinity(spinner.pid, {core})
        yield


async def take_turns(url: str, count: int, seconds: float) -> tuple[list[Spell], Counter[int]]:
    spells = []
    async with aclosing(Pages(url, count)) as pages:
        await pages.watch(WARM_UP_S)
        for _ in range(round(seconds / SPELL_S / 2)):
            for watched in random.sample((False, True), 2):  # so that no rhythm of the controller favours one
                start_s = time.time()
                await (pages.watch if watched else asyncio.sleep)(SPELL_S)
                spells.append(Spell(watched, start_s, time.time()))
    return spells, pages.answers


def measure(pages: int, seconds: float, interval_s: float) -> tuple[list[Spell], np.ndarray, Counter[int]]:
    """The spells, the stopwatch's rows, and the pages' answers by status."""
    command = [sys.executable, "-m", stopwatch.__name__]
    with village(command, strategy="predictive", interval_s=interval_s) as controller:
        # The clients and the spinners get only the time that the controller and its plant leave.
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        with cores_kept_awake():
            spells, answers = asyncio.run(take_turns(controller.url, pages, seconds))
        assert controller.status()["plan"]["state"] != "rules", "no plan was in force"
        controller.stop()
        return spells, np.loadtxt(controller.state_dir / stopwatch.FILE), answers


def change_pct(without: Sequence[np.ndarray], with_pages: Sequence[np.ndarray]) -> float:
    before_ms, after_ms = (np.percentile(np.concatenate(each), 99) for each in (without, with_pages))
    return 100 * (after_ms / before_ms - 1)


def compare(without: Sequence[np.ndarray], with_pages: Sequence[np.ndarray]) -> list[str]:
    """From the times of each spell's cycles. The interval comes from drawing pairs of spells again."""
    draw, pairs = random.Random(0).choices, list(zip(without, with_pages, strict=True))
    drawn_pct = [change_pct(*zip(*draw(pairs, k=len(pairs)), strict=True)) for _ in range(1000)]
    both_ms = np.concatenate(without), np.concatenate(with_pages)
    return [
        *(f"{np.percentile(times_ms, rank):.2f}" for rank in (50, 99) for times_ms in both_ms),
        f"{change_pct(without, with_pages):+.1f} %",
        "{:+.1f} to {:+.1f} %".format(*np.percentile(drawn_pct, [5, 95])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=1200, help="how long to measure")
    parser.add_argument("--interval-s", type=float, default=0.05, help="short, for enough cycles")
    args = parser.parse_args()
    spells, rows, answers = measure(args.pages, args.seconds, args.interval_s)
    cycles = {False: [], True: []}
    for spell in spells:
        cycles[spell.watched].append(rows[(spell.start_s <= rows[:, 0]) & (rows[:, 0] < spell.end_s)])

    print("| time | median ms | with pages | p99 ms | with pages | p99 moves | 90 % interval |")
    print("| --- " + "| ---: " * 6 + "|")
    for name, column in MEASURES.items():
        cells = compare(*([spell[:, column] for spell in each] for each in cycles.values()))
        print(f"| {name} |", *(f"{cell} |" for cell in cells))
    print(
        "\n{} cycles without pages, and {} with.".format(*(sum(map(len, each)) for each in cycles.values()))
    )
    print(f"{answers[200]} of {answers.total()} requests were answered with 200.")


if __name__ == "__main__":
    main()
