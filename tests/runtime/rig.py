"""The real service and the plant on one event loop, on real sockets, with clocks that a test moves."""

import asyncio
import time
import tomllib
from contextlib import ExitStack, asynccontextmanager
from datetime import datetime
from unittest.mock import patch

import tomlkit

from controller.runtime.loop.service import Service
from controller.runtime.wiring import linked_devices
from controller.site import load_site
from simulators.devices import DeviceServers
from simulators.plant import Plant
from tests.hil.harness import write_site

_MONOTONIC, _WALL = time.monotonic, time.time
_READ_THE_DATE = ("apscheduler.schedulers.base", "apscheduler.executors.base", "controller.runtime.loop.jobs")


class _Datetime(datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.fromtimestamp(time.time(), tz)


class Clocks(ExitStack):
    """Within `with`, the whole process reads these clocks. They run, and can also be moved."""

    _skipped_s = _stepped_s = 0.0

    def __enter__(self):
        self.enter_context(patch("time.monotonic", lambda: _MONOTONIC() + self._skipped_s))
        self.enter_context(patch("time.time", lambda: _WALL() + self._skipped_s + self._stepped_s))
        for module in _READ_THE_DATE:
            self.enter_context(patch(f"{module}.datetime", _Datetime))
        return self

    def skip(self, seconds):
        """Time passes."""
        self._skipped_s += seconds

    def set_wall(self, time_s):
        """Only the wall clock jumps."""
        self._stepped_s += time_s - time.time()


def patient_site(folder, names, broker_url="", **keys):
    """`write_site`, with links that bear a loaded machine and time that is skipped."""
    path = write_site(folder, names, broker_url, **keys)
    data = tomllib.loads(path.read_text())
    patience_s = min(60 * max(data["control"]["interval_s"], 1), 86_400)
    for link in (link for unit in data["units"].values() for link in unit["links"]):
        link |= {"max_age_s": patience_s} | ({"timeout_s": patience_s} if "unit_id" in link else {})
    path.write_text(tomlkit.dumps(data))
    return path


async def until(condition, what, timeout_s=60):
    deadline_s = _MONOTONIC() + timeout_s
    while not condition():
        assert _MONOTONIC() < deadline_s, f"gave up waiting for {what}"
        await asyncio.sleep(0.005)


class Gateway:
    """`async with gateway.plugged_in(), gateway.started():`, then `await gateway.cycles(n)`."""

    def __init__(self, path, clocks=None, companions=()):
        self.path, self.site, self.clocks, self._companions = path, load_site(path), clocks, companions
        self.state_dir = path.parent / "state"
        self.plant = Plant(self.site)
        self.row = {f"{name}.available_kw": 0.0 for name in self.site.renewables}
        self.row |= {f"{name}.demand_kw": 20.0 for name in self.site.loads}
        devices = linked_devices(self.site, path)
        self.modbus, self._mqtt = (
            DeviceServers([device for device in devices if device.profile.protocol == protocol], self.plant)
            for protocol in ("modbus", "mqtt")
        )
        self.raised = []

    @asynccontextmanager
    async def plugged_in(self):
        self.step_plant(1)
        await self.modbus.start()
        await self._mqtt.start()
        try:
            yield self
        finally:
            await self.modbus.close()
            await self._mqtt.close()

    def make_service(self):
        self.service = Service(self.path, self.site, self.state_dir, self._companions)
        self.service.listeners.append(self._note)
        return self.service

    @asynccontextmanager
    async def started(self, service=None):
        """The service, with its cycles left to the test. It stops as on SIGTERM."""
        with service or self.make_service():
            stop = asyncio.Event()
            await self.service.connect(stop)
            try:
                yield self.service
            finally:
                stop.set()
                await self.service.run(stop)

    def step_plant(self, seconds):
        self.plant.expose(self.row)
        self.plant.step(min(seconds, 5), max(seconds / 5, 1))

    async def cycles(self, count=1):
        for _ in range(count):
            self.clocks.skip(self.site.control.interval_s)
            self.step_plant(self.site.control.interval_s)
            await self.service.run_cycle()

    async def cycle_until(self, condition, what, most=500):
        for _ in range(most):
            await self.cycles()
            if condition():
                return
        raise AssertionError(f"gave up waiting for {what}")

    @property
    def outcome(self):
        return self.service.latest[0]

    @property
    def alarms(self):
        return {alarm.code for alarm in self.outcome.alarms}

    def _note(self, outcome):
        self.raised += [alarm.code for change, alarm in outcome.alarm_changes if change == "raised"]
