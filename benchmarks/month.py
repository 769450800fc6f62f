"""Memory, threads and handles over a simulated month: python -m benchmarks.month

The whole service runs with its planner, page and MQTT output, against the simulators, mosquitto and
InfluxDB on real sockets. The clocks skip five minutes before each cycle. The simulators share the
process, and are counted with it. Solving takes seconds in a process that keeps nothing, so two plans a
day are solved, and the others are copies of the last, moved to their own time.
"""

import argparse
import asyncio
import gc
import logging
import math
import os
import pickle
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from controller.app.launch import COMPANIONS
from controller.planning.worker import Worker
from controller.runtime.loop.jobs import Every, Jobs
from controller.web.server import WebServer
from tests.hil.harness import get
from tests.influx import Influx
from tests.mosquitto import Mosquitto
from tests.runtime.rig import Clocks, Gateway, patient_site, until

DAY_S, QUARTER_S, INTERVAL_S = 86_400, 900, 300
QUARTERS = DAY_S // QUARTER_S
UNITS = "pv battery tank electrolyser fuel_cell genset grid load"
CHANGES = {"battery": {"capacity_kwh": 300}} | {
    name: {"start_timeout_s": 3600} for name in ("electrolyser", "fuel_cell", "genset")
}
TARIFF = [{"price_per_kwh": 0.1}, {"price_per_kwh": 0.6, "hours": ["17:00", "21:00"]}]


class Census(NamedTuple):
    plans: int
    reconnects: int
    memory_mb: float
    objects: int
    threads: int
    sockets: int
    files: int


def census(plans, reconnects):
    gc.collect()
    handles = []
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            handles.append(str(entry.readlink()))
    sockets = sum(handle.startswith("socket:") for handle in handles)
    memory_mb = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    objects, threads = len(gc.get_objects()) + gc.get_freeze_count(), threading.active_count()
    return Census(plans, reconnects, memory_mb, objects, threads, sockets, len(handles) - sockets)


class Driven(Jobs):
    """Jobs that come every second run only when asked, so that no time is skipped under them."""

    def __init__(self):
        super().__init__()
        self._done = threading.Event()

    def add(self, name, job, trigger):
        def signalling():
            job()
            self._done.set()

        super().add(name, *((signalling, Every(1e8)) if isinstance(trigger, Every) else (job, trigger)))

    async def run(self, name):
        self._done.clear()
        self.run_now(name)
        await until(self._done.is_set, name, 600)


def solving_one_in(count):
    solve, solved, asked = Worker.plan, b"", 0

    def plan(worker, request):
        nonlocal solved, asked
        solved = solved if asked % count else pickle.dumps(solve(worker, request))
        asked, last = asked + 1, pickle.loads(solved)
        by_s = request.first_end_s - last.steps[0].end_s
        steps = tuple(replace(s, start_s=s.start_s + by_s, end_s=s.end_s + by_s) for s in last.steps)
        return replace(last, made_s=request.state.time_s, expires_s=last.expires_s + by_s, steps=steps)

    return patch.object(Worker, "plan", plan)


class Month:
    def __init__(self, gateway, broker, reconnects_a_quarter):
        self._gateway, self._broker, self._rate = gateway, broker, reconnects_a_quarter
        self._quarters = self._plans = self._reconnects = 0

    async def live(self, quarters):
        for _ in range(quarters):
            await self._quarter()
        await self._settle()
        history = self._gateway.service.history
        await until(lambda: not (history._cycles or history._others), "the history to take in its queues")
        return census(self._plans, self._reconnects)

    async def _quarter(self):
        gateway, service = self._gateway, self._gateway.service
        self._quarters += 1
        angle = 2 * math.pi * (time.time() % DAY_S) / DAY_S
        gateway.row |= {
            "pv.available_kw": max(-110 * math.cos(angle), 0),
            "load.demand_kw": 25 + 9 * math.sin(angle),
        }
        dropped_s = math.inf
        if self._reconnects < self._quarters * self._rate:
            await gateway.modbus.close()
            await gateway.modbus.start()
            dropped_s = time.monotonic()
        await gateway.cycles(QUARTER_S // INTERVAL_S)
        age_s = gateway.outcome.snapshot.readings["battery"]["soc_pct"].age_s
        self._reconnects += age_s is not None and age_s < min(time.monotonic() - dropped_s, INTERVAL_S)
        before = service.cycle.plan
        await service.jobs.run("feeds")
        await service.jobs.run("plan")
        self._plans += service.cycle.plan is not before

    async def _settle(self):
        """Restart the broker, look at the page, and wait until every link is up again."""
        gateway, service = self._gateway, self._gateway.service
        await asyncio.to_thread(self._broker.restart)
        assert (await asyncio.to_thread(get, f"http://{gateway.site.web.listen}/api/status"))[0] == 200
        began_s = time.monotonic()
        for _ in range(1200):
            await asyncio.sleep(0.1)
            await service.run_cycle()
            ages_s = [
                each.age_s
                for points in gateway.outcome.snapshot.readings.values()
                for each in points.values()
            ]
            fresh = None not in ages_s and max(ages_s) < time.monotonic() - began_s
            codes = {alert.code for watcher in service.watchers for alert in watcher()}
            if fresh and "mqtt_unreachable" not in codes:
                return
        raise AssertionError(f"the links did not come back: {gateway.outcome.alarms}")


async def live(folder, periods, quarters, reconnects, solve_every):
    """A census after each period of so many quarters of an hour, and the alarms that were raised."""
    with Mosquitto() as broker, Influx(folder / "influx") as influx, Clocks() as clocks:
        tables = {
            "planning": {"tariff": TARIFF, "time_limit_s": 300},
            "influxdb": {"url": influx.url, "database": "microgrid"},
            "mqtt": {"url": f"{broker.url}/site"},
        }
        control = {"interval_s": INTERVAL_S, "strategy": "predictive"}
        path = patient_site(folder, UNITS, broker.url, tables=tables, control=control, **CHANGES)
        gateway = Gateway(path, clocks, COMPANIONS)
        service = gateway.make_service()
        service.jobs = Driven()
        month = Month(gateway, broker, reconnects / (periods * quarters))
        async with gateway.plugged_in(), gateway.started(service):
            with WebServer(service), solving_one_in(solve_every):
                return [await month.live(quarters) for _ in range(periods)], gateway.raised


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--reconnects", type=int, default=1000)
    args = parser.parse_args()
    logging.disable(logging.WARNING)  # time that is skipped under a request times it out
    with tempfile.TemporaryDirectory() as folder:
        days, raised = asyncio.run(live(Path(folder), args.days, QUARTERS, args.reconnects, QUARTERS // 2))
    print("| day | plans | reconnects | resident MB | objects | threads | sockets | other files |")
    print("| ---: " * 8 + "|")
    for number, day in enumerate(days, 1):
        if number <= 2 or number % 5 == 0 or number == args.days:
            cells = (number, *day._replace(memory_mb=round(day.memory_mb, 1)))
            print("".join(f"| {cell:,} " for cell in cells) + "|")
    growth_pct = 100 * (days[-1].memory_mb / days[min(1, args.days - 1)].memory_mb - 1)
    print(f"\nMemory since day 2: {growth_pct:+.1f} %. Kinds of alarm: {', '.join(sorted(set(raised)))}.")


if __name__ == "__main__":
    main()
