"""The whole controller on the release's site, seen only from outside, in skipped time."""

import asyncio
import json
import os
import re
import shutil
from contextlib import ExitStack, asynccontextmanager, closing
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

from controller.app.launch import control
from tests.deploy.gateway import Listener
from tests.hil.harness import ask
from tests.influx import Influx
from tests.mosquitto import Mosquitto
from tests.runtime.rig import Clocks, Gateway
from tests.support import free_port

RELEASE = Path(__file__).with_name("ca2bceb")
BEGAN_S = datetime(2026, 6, 1, 12, tzinfo=UTC).timestamp()
TOKEN = "only-for-this-test"
PREFIX = "microgrid/Demo village"


class Village(ExitStack):
    """`with Village(folder) as village:` starts the servers. `async with village.controlled():` the rest."""

    def __init__(self, folder, time_s=BEGAN_S):
        super().__init__()
        self.folder, self.state_dir, self._port = folder, folder / "state", free_port()
        self._time_s = time_s

    def __enter__(self):
        broker = self.enter_context(Mosquitto())
        self.influx = self.enter_context(Influx(self.folder / "influx"))
        self.wire = self.enter_context(closing(Listener(broker.port)))
        self.enter_context(patch.dict(os.environ, MICROGRID_TOKEN=TOKEN))
        self.clocks = self.enter_context(Clocks())
        self.clocks.set_wall(self._time_s)

        ports = {"8080": self._port, "11883": broker.port, "8086": self.influx.port, "15502": free_port()}
        text = (RELEASE / "site.toml").read_text()
        shutil.copytree(RELEASE / "profiles", self.folder / "profiles")
        path = self.folder / "site.toml"
        path.write_text(re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda old: str(ports[old[0]]), text))
        self._gateway = Gateway(path)
        # The island can never carry the ice plant, so it ends in one state however late a command arrives.
        self._gateway.row |= {"homes.demand_kw": 15, "ice_plant.demand_kw": 210, "solar.available_kw": 10}
        self._gateway.row |= {"weather.irradiance_w_m2": 70, "weather.wind_speed_m_s": 2}
        self.plant = self._gateway.plant
        return self

    @asynccontextmanager
    async def controlled(self):
        gateway, stop = self._gateway, asyncio.Event()
        async with gateway.plugged_in():
            self._running = asyncio.create_task(control(gateway.path, gateway.site, self.state_dir, stop))
            try:
                await asyncio.sleep(0)  # until it listens
                await self._next_cycle(None)
                yield
            finally:
                stop.set()
                await self._running

    async def ask(self, method, path, body=None):
        return await asyncio.to_thread(ask, self._port, method, path, body, TOKEN)

    async def cycle_until(self, condition, what, pause_s=0.0):
        """A pause gives other threads and processes real time."""
        for _ in range(300):
            self._gateway.step_plant(1)
            self.clocks.skip(1)
            await self._next_cycle(self.status["time"])
            if condition():
                return
            await asyncio.sleep(pause_s)
        raise AssertionError(f"gave up waiting for {what}: {self.status | {'plan': '...'}}")

    @property
    def alarms(self):
        return {(alarm["unit"], alarm["code"]): alarm for alarm in self.status["alarms"]}

    @property
    def announced(self):
        events = map(json.loads, self.wire.on(f"{PREFIX}/alarms"))
        return [(event["change"], event["code"]) for event in events]

    def has_published(self, text):
        return any(text in state for state in self.wire.on(f"{PREFIX}/state"))

    async def _next_cycle(self, after):
        for _ in range(3000):
            assert not self._running.done(), self._running.result()
            self.status = (await self.ask("GET", "/api/status")).json
            if self.status["mode"] != "starting" and self.status["time"] != after:
                return
            await asyncio.sleep(0.02)
        raise AssertionError("no cycle completes")


async def plan_for_prices(village):
    hours = [datetime.fromtimestamp(BEGAN_S + 3600 * hour, UTC).isoformat() for hour in range(48)]
    prices = [{"time": time, "grid.price_per_kwh": 0.1 + n % 24 / 100} for n, time in enumerate(hours)]
    village.wire.client.publish("prices", json.dumps(prices), qos=1, retain=True)
    await village.cycle_until(lambda: village.has_published('"following"'), "a plan", pause_s=0.3)


async def lose_the_grid(village):
    """The genset runs, the ice plant is shed, and operators step in."""
    reserve = {"action": "reserve", "value": 40, "duration_s": 86_400, "author": "Ama"}
    assert (await village.ask("POST", "/api/overrides", reserve)).status == 201
    village.plant.fault("grid")
    await village.cycle_until(
        lambda: (
            village.status["units"]["genset"]["phase"] == "running"
            and village.plant.units["homes"].power_kw > 10
            and ("ice_plant", "load_shed") in village.alarms
            and ("raised", "load_shed") in village.announced
        ),
        "the genset to run and a load to be shed",
    )
    seen = {"unit": "ice_plant", "code": "load_shed", "author": "Kofi"}
    assert (await village.ask("POST", "/api/alarms/acknowledge", seen)).status == 200
    await village.cycle_until(lambda: village.has_published("Kofi"), "the state on MQTT", pause_s=0.05)
