"""The demo's village as a deployed site: `microgrid run`, a real InfluxDB, a full history, and pages."""

import asyncio
import multiprocessing
import random
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import aiohttp
import tomlkit

from controller.history import Cycle, UnitRecord
from controller.history.rollups import add_to_means
from controller.history.store import Store
from controller.planning.timeseries import DAY_S, HISTORY_DAYS, QUARTER_S
from controller.site import load_site
from simulators.demo.show import free_ports, lay_out
from simulators.demo.weather import two_days
from simulators.devices.broker import EmbeddedBroker
from simulators.live import LivePlant
from tests.hil.harness import Controller
from tests.influx import Influx

PAUSES_S = {"/api/status": 1.0, "/api/trend?span_s=600": 2.0, "/api/events": 5.0}  # the page's quickest


@contextmanager
def village(command: list[str] | None = None, **control: object) -> Iterator[Controller]:
    """`command` stands in for `microgrid`, and `control` goes into the site file's table of that name."""
    with tempfile.TemporaryDirectory() as name, Influx(Path(name, "influx")) as influx:
        modbus_port, mqtt_port, web_port = free_ports(3)
        path = lay_out(Path(name), {8080: web_port, 15502: modbus_port, 11883: mqtt_port})
        tables = tomlkit.parse(path.read_text())
        tables["control"].update(control)
        tables["influxdb"] = {"url": influx.url, "database": "microgrid"}
        path.write_text(tomlkit.dumps(tables))
        _record_a_past(path.parent / "state")
        plant = multiprocessing.get_context("spawn").Process(target=_serve_plant, args=(path, mqtt_port))
        plant.start()
        controller = Controller(path)
        controller.command = command or controller.command
        try:
            with controller:
                yield controller
            assert plant.is_alive(), "the plant failed, so the cycles had nothing to read"
        finally:
            plant.kill()


async def open_pages(url: str, count: int, seconds: float) -> int:
    """Clients that make the page's requests at the page's pace. Gives the number of requests."""
    until_s = time.monotonic() + seconds

    async def poll(session: aiohttp.ClientSession, path: str) -> int:
        requests, wait_s = 0, random.uniform(0, PAUSES_S[path])
        while time.monotonic() + wait_s < until_s:
            await asyncio.sleep(wait_s)
            async with session.get(path) as response:
                await response.read()
            requests, wait_s = requests + 1, PAUSES_S[path]
        return requests

    async def page() -> int:
        async with aiohttp.ClientSession(url, raise_for_status=True) as session:
            return sum(await asyncio.gather(*(poll(session, path) for path in PAUSES_S)))

    _, *requests = await asyncio.gather(asyncio.sleep(seconds), *(page() for _ in range(count)))
    return sum(requests)


def _serve_plant(path: Path, mqtt_port: int) -> None:
    async def main() -> None:
        await EmbeddedBroker("127.0.0.1", mqtt_port).start()
        async with LivePlant(path, load_site(path), two_days()).running():
            await asyncio.Event().wait()

    asyncio.run(main())


def _record_a_past(state_dir: Path) -> None:
    """As many days as the planner learns from: the demo's two, over and over, with noise."""
    series, noise = two_days(), random.Random(0)
    columns = {name.partition(".")[0]: kw for name, kw in series.columns.items() if name.endswith("_kw")}

    def cycle(time_s: float) -> Cycle:
        row = int((time_s - series.times_s[0]) / series.step_s) % len(series.times_s)
        powers_kw = {name: kw[row] * noise.uniform(0.7, 1.1) for name, kw in columns.items()}
        units = {name: UnitRecord({"power_kw": kw}, {}, "recorded") for name, kw in powers_kw.items()}
        return Cycle(time_s, 0.0, "islanded", units, {}, None)

    now_s, store = int(time.time()), Store(state_dir)
    with store.transaction() as db:
        add_to_means(db, map(cycle, range(now_s - int(HISTORY_DAYS * DAY_S), now_s, int(QUARTER_S))))
    store.close()
