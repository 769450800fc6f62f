"""Hardware in the loop: the installed controller as its own process, and the plant on real sockets."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

import tomlkit

from controller.runtime.wiring import linked_devices
from controller.site import load_site
from simulators.devices import DeviceServers
from simulators.plant import Plant
from tests.rigs import site_data
from tests.support import ROOT, free_port, program, wait_for

PROFILES = {
    "pv": "source",
    "wind": "source",
    "battery": "battery",
    "genset": "genset",
    "load": "feeder",
    "grid": "feeder",
    "hydrogen_tank": "tank",
    "electrolyser": "stack",
    "fuel_cell": "stack",
}
OVER_MQTT = ("tank", "stack")


def write_site(folder, names, broker_url, *, tables=None, control=None, **changes):
    """A site of `tests.rigs.UNITS`: hydrogen on MQTT, and the rest behind one Modbus port."""
    shutil.copytree(ROOT / "simulators" / "demo" / "profiles", folder / "profiles", dirs_exist_ok=True)
    data = site_data(names, {"interval_s": 0.25, "confirm_s": 1} | (control or {}), **changes)
    modbus_url = f"modbus-tcp://127.0.0.1:{free_port()}"
    for unit_id, (name, unit) in enumerate(data["units"].items(), 1):
        profile = PROFILES[unit["kind"]]
        link = (
            {"url": f"{broker_url}/plant/{name}"}
            if profile in OVER_MQTT
            else {"url": modbus_url, "unit_id": unit_id}
        )
        unit.setdefault("links", [link | {"profile": f"profiles/{profile}.toml"}])
    data |= {"web": {"listen": f"127.0.0.1:{free_port()}"}} | (tables or {})
    (folder / "site.toml").write_text(tomlkit.dumps(data))
    return folder / "site.toml"


class World:
    """The plant, running in real time on a thread of its own. A test may change it at any moment."""

    def __init__(self, path):
        self.site = load_site(path)
        self.plant = Plant(self.site)
        self.row = {f"{name}.available_kw": 0.0 for name in self.site.renewables}
        self.row |= {f"{name}.demand_kw": 20.0 for name in self.site.loads}
        self.servers = DeviceServers(linked_devices(self.site, path), self.plant, interval_s=0.1)
        self._ready, self._done = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run()])

    def __enter__(self):
        self._thread.start()
        assert self._ready.wait(60)
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def __getitem__(self, name):
        return self.plant.units[name]

    def set(self, **powers_kw):
        for name, kw in powers_kw.items():
            self.row[f"{name}.{'demand_kw' if name in self.site.loads else 'available_kw'}"] = kw
        return self

    def settles(self, **right_kw):
        """Wait until every unit has been within 1 kW of its right power for a second; the unnamed, of 0."""
        loads_kw = {name: self.row[f"{name}.demand_kw"] for name in self.site.loads}
        right_kw = dict.fromkeys(self.site.units, 0) | loads_kw | right_kw
        since_s = time.monotonic()

        def wrong():
            return {
                name: self[name].power_kw
                for name, kw in right_kw.items()
                if abs(self[name].power_kw - kw) > 1
            }

        def steady():
            nonlocal since_s
            since_s = time.monotonic() if wrong() else since_s
            return time.monotonic() - since_s > 1

        wait_for(steady, lambda: f"{right_kw}; wrong are {wrong()}", 120)

    async def _run(self):
        self.plant.expose(self.row)
        await self.servers.start()
        self._ready.set()
        while not self._done.is_set():
            self.plant.expose(self.row)
            self.plant.step(0.05)
            await asyncio.sleep(0.05)
        await self.servers.close()


@contextmanager
def simulating(*arguments, **options):
    """`microgrid-sim` as a process, which gets SIGTERM at the end."""
    with subprocess.Popen([program("microgrid-sim"), *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.terminate()


class Answer(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def ask(port, method, path, body=None, token=None, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers)
        response = connection.getresponse()
        return Answer(response.status, dict(response.headers), response.read().decode())
    finally:
        connection.close()


def get(url):
    """The status and body of a reply from loopback, or (None, "") if nothing answers."""
    parts = urlsplit(url)
    try:
        answer = ask(parts.port, "GET", f"{parts.path}?{parts.query}".rstrip("?"))
    except OSError:
        return None, ""
    return answer.status, answer.text


class Controller:
    """`with Controller(path) as controller:` starts `microgrid run` and waits for its first cycle."""

    def __init__(self, path, *flags, **environment):
        self.path, self.state_dir = path, path.parent / "state"
        self.url = f"http://{load_site(path).web.listen}"
        self.command, self._flags, self._environment = [program("microgrid")], flags, environment
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    def launch(self):
        command = [*self.command, "run", self.path, "--state-dir", self.state_dir, *self._flags]
        with (self.path.parent / "log").open("ab") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | self._environment
            )

    def start(self):
        self.launch()
        self.until(lambda: get(f"{self.url}/healthz")[0] == 200, "the first cycle")

    def stop(self, number=signal.SIGTERM):
        if self.process:
            self.process.send_signal(number)
            return self.process.wait(60)
        return None

    def until(self, condition, what):
        def holds():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(holds, lambda: f"{what}\n{self.log}", 120)

    def status(self):
        return json.loads(get(f"{self.url}/api/status")[1])

    @property
    def alarms(self):
        return {(alarm["unit"], alarm["code"]) for alarm in self.status()["alarms"]}

    @property
    def log(self):
        return (self.path.parent / "log").read_text()
