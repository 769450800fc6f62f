"""The cycle's time with 50 status pages open, beside its time with none, and the controller's memory.

`microgrid run` controls the demo's village under `predictive`; the plant and the pages have a process
each. Spells with and without pages take turns, so that whatever else the machine does falls on both.
A page is a client that makes the page's requests at the page's pace: 50 browsers here would measure
only the want of processors. The cycles' times come from the controller's own history.
"""

import argparse
import asyncio
import multiprocessing
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from threading import Thread

import aiohttp
import numpy as np
import psutil

from controller.history import Archive
from controller.site import load_site
from simulators.demo.show import free_ports, lay_out
from simulators.demo.weather import two_days
from simulators.devices.broker import EmbeddedBroker
from simulators.live import LivePlant

INTERVAL_S = 0.1  # ten times the usual rate, for enough cycles to show a 99th percentile
SPELL_S, WARM_UP_S = 5.0, 10.0
PAUSES_S = {"api/status": 1.0, "api/trend": 2.0, "api/events": 5.0}

Spell = tuple[float, float, int]  # its start and end, and the pages that were open


def serve_plant(path: Path, mqtt_port: int) -> None:
    async def main() -> None:
        await EmbeddedBroker("127.0.0.1", mqtt_port).start()
        async with LivePlant(path, load_site(path), two_days()).running():
            await asyncio.Event().wait()

    asyncio.run(main())


async def poll(session: aiohttp.ClientSession, path: str, until_s: float, answers: Counter[int]) -> None:
    due_s = time.time() + random.uniform(0, PAUSES_S[path])
    while due_s < until_s:
        await asyncio.sleep(due_s - time.time())
        async with session.get(path) as response:
            await response.read()
            answers[response.status] += 1
        due_s = time.time() + PAUSES_S[path]


async def take_turns(url: str, pages: int, seconds: float) -> tuple[list[Spell], Counter[int]]:
    sessions = [aiohttp.ClientSession(url) for _ in range(pages)]
    for _ in range(600):
        with suppress(aiohttp.ClientError):
            if (await sessions[0].get("healthz")).ok:
                break
        await asyncio.sleep(0.1)
    await asyncio.sleep(WARM_UP_S)
    spells, answers = [], Counter[int]()
    for turn in range(round(seconds / SPELL_S)):
        watching, start_s = sessions * (turn % 4 in (1, 2)), time.time()  # so that no 10 s rhythm favours one
        polls = [poll(session, path, start_s + SPELL_S, answers) for session in watching for path in PAUSES_S]
        await asyncio.gather(asyncio.sleep(SPELL_S), *polls)
        spells.append((start_s, time.time(), len(watching)))
    await asyncio.gather(*(session.close() for session in sessions))
    return spells, answers


def watch_memory(controller: psutil.Process, peaks_mb: Counter[str]) -> None:
    """The solver has a process of its own. Resident sizes count the libraries that both use twice."""
    while controller.is_running():
        with suppress(psutil.Error):
            peaks_mb |= {"controller": controller.memory_info().rss / 1e6}
            if solvers := [
                child for child in controller.children() if child.cmdline() != controller.cmdline()
            ]:
                sizes = [process.memory_full_info() for process in (controller, *solvers)]
                private_mb = sum(size.uss for size in sizes[1:]) / 1e6
                peaks_mb |= {"once": sizes[0].rss / 1e6 + private_mb, "sum": sum(s.rss for s in sizes) / 1e6}
        time.sleep(0.25)


def measure(folder: Path, pages: int, seconds: float) -> tuple[list[Spell], Counter[int], Counter[str]]:
    """The spells, the pages' answers by status, and the peaks of memory."""
    modbus_port, mqtt_port, web_port = free_ports(3)
    path = lay_out(folder, {8080: web_port, 15502: modbus_port, 11883: mqtt_port})
    path.write_text(path.read_text().replace('"load_following"', f'"predictive"\ninterval_s = {INTERVAL_S}'))
    plant = multiprocessing.get_context("spawn").Process(target=serve_plant, args=(path, mqtt_port))
    plant.start()
    command = [Path(sys.executable).with_name("microgrid"), "run", path, "--state-dir", folder / "state"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as controller:
        peaks_mb = Counter[str]()
        Thread(target=watch_memory, args=(psutil.Process(controller.pid), peaks_mb), daemon=True).start()
        try:
            spells, answers = asyncio.run(take_turns(f"http://127.0.0.1:{web_port}/", pages, seconds))
            if not plant.is_alive():
                sys.exit("the plant failed, so the cycles had nothing to read")
        finally:
            controller.terminate()
            plant.kill()
    return spells, answers, peaks_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=600, help="how long to measure")
    args = parser.parse_args()
    times_ms: dict[int, list[list[float]]] = {0: [], args.pages: []}
    with tempfile.TemporaryDirectory() as folder:
        spells, answers, peaks_mb = measure(Path(folder), args.pages, args.seconds)
        archive = Archive(Path(folder, "state"))
        for start_s, end_s, pages in spells:
            times_ms[pages].append([cycle.health["cycle_ms"] for cycle in archive.cycles(start_s, end_s)])
        planned = b'"plan":"' in archive.cycle_at(spells[-1][1]).replay

    print("| open pages | cycles | median ms | 99th percentile ms |\n| ---: | ---: | ---: | ---: |")
    for pages, each in times_ms.items():
        median_ms, high_ms = np.percentile(np.concatenate(each), [50, 99])
        print(f"| {pages} | {sum(map(len, each))} | {median_ms:.2f} | {high_ms:.2f} |")
    change, low, high = change_pct(*times_ms.values())
    print(f"\nThe 99th percentile moves by {change:+.1f} % (90 % interval: {low:+.1f} to {high:+.1f} %).")
    print(f"{answers[200]} of {answers.total()} requests were answered with 200.")
    print(
        f"Most resident, {'with' if planned else 'WITHOUT'} a plan: {peaks_mb['controller']:.0f} MB;"
        f" while the solver runs {peaks_mb['once']:.0f} MB, or {peaks_mb['sum']:.0f} MB as a plain sum."
    )


def change_pct(without: list[list[float]], with_pages: list[list[float]]) -> tuple[float, float, float]:
    """The change, and its interval from drawing whole spells again."""

    def change(before: list[list[float]], after: list[list[float]]) -> float:
        return 100 * (
            np.percentile(np.concatenate(after), 99) / np.percentile(np.concatenate(before), 99) - 1
        )

    draw = random.Random(0).choices
    drawn = [change(draw(without, k=len(without)), draw(with_pages, k=len(with_pages))) for _ in range(1000)]
    return change(without, with_pages), *np.percentile(drawn, [5, 95])


if __name__ == "__main__":
    main()
