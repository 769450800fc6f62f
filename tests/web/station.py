"""The real service and web server on a thread, where a test can reach into them, over a small plant."""

import asyncio
import threading

import numpy as np

from controller.runtime.loop.service import Service
from controller.site import load_site
from controller.web.server import WebServer
from simulators.live import LivePlant
from simulators.series import Series
from tests.hil.harness import ask
from tests.support import ROOT, free_port, wait_for

TOKEN = "correct-horse-battery"
SITE, SOLAR, GENSET, LOAD = '<img src=x onerror="alert(1)">', "<script>", "a b,c=d", "=1+1"
UNITS = {
    SOLAR: ("source", 'kind = "pv"\nrated_kw = 50'),
    "battery": (
        "battery",
        'kind = "battery"\ngrid_forming = true\ncapacity_kwh = 2000\ncharge_kw = 80\ndischarge_kw = 80\n'
        "initial_soc_pct = 50",
    ),
    GENSET: ("genset", 'kind = "genset"\nrated_kw = 40\nmin_kw = 5'),
    LOAD: ("feeder", 'kind = "load"'),
}


def write_site(folder, web='token_file = "token"'):
    port, text = free_port(), f"[site]\nname = '{SITE}'\ntimezone = 'Asia/Tokyo'\n"
    text += f'[control]\ninterval_s = 0.1\nconfirm_s = 0\n[web]\nlisten = "127.0.0.1:{free_port()}"\n{web}\n'
    for unit_id, (name, (profile, keys)) in enumerate(UNITS.items(), 1):
        text += f'[units."{name}"]\n{keys}\n[[units."{name}".links]]\nunit_id = {unit_id}\n'
        text += f'url = "modbus-tcp://127.0.0.1:{port}"\n'
        text += f'profile = "{ROOT}/simulators/demo/profiles/{profile}.toml"\n'
    (folder / "token").write_text(f"{TOKEN}\n")
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


class Station:
    def __init__(self, path, *, cycling=True):
        self.path, self.site, self.state_dir = path, load_site(path), path.with_name("state")
        self.port, self._cycling = self.site.web.address[1], cycling
        self.url = f"http://127.0.0.1:{self.port}/"

    def __enter__(self):
        self._serving, self._stop = threading.Event(), asyncio.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run()], daemon=True)
        self._thread.start()
        assert self._serving.wait(60)
        if self._cycling:
            wait_for(lambda: self.status()["units"][LOAD]["readings"]["power_kw"], "a first reading")
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    async def _run(self):
        self._loop = asyncio.get_running_loop()
        columns = {f"{SOLAR}.available_kw": np.array([30.0]), f"{LOAD}.demand_kw": np.array([20.0])}
        self.plant = LivePlant(self.path, self.site, Series(np.zeros(1), 60.0, columns))
        async with self.plant.running():
            with (
                Service(self.path, self.site, self.state_dir) as self.service,
                WebServer(self.service) as self.server,
            ):
                self._serving.set()
                await (self.service.run(self._stop) if self._cycling else self._stop.wait())

    def get(self, path, **headers):
        return ask(self.port, "GET", path, **headers)

    def change(self, path="/api/overrides", method="POST", **body):
        return ask(self.port, method, path, body, TOKEN)

    def status(self):
        return self.get("/api/status").json

    def events(self, kind):
        return self.get(f"/api/events?kind={kind}").json
