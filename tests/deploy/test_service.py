"""The real process under a supervisor: readiness, the watchdog, and a site file that changes."""

import asyncio
import json
import signal
import socket
from contextlib import closing, contextmanager, suppress

from controller.runtime.loop.service import Service
from controller.site import load_site
from drivers.errors import InputError
from tests.deploy.day import HEALTH
from tests.support import wait_for

SPARE = """[units.spare]
kind = "battery"
capacity_kwh = 1000
charge_kw = 5
discharge_kw = 5
links = [{{ url = "{}/plant/spare", profile = "battery.toml", max_age_s = 60 }}]
"""


class Supervisor:
    def __init__(self, address):
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "60000000"}
        self._socket, self._heard = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), []
        self._socket.bind(address.replace("@", "\0", 1))
        self._socket.setblocking(False)
        self.close = self._socket.close

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._heard.append(self._socket.recv(1000).decode())
        return self._heard


def test_the_watchdog_is_fed_by_cycles_and_follows_their_interval(gateway):
    fed, slow = "WATCHDOG_USEC=60000000\nWATCHDOG=1", "WATCHDOG_USEC=1800000000\nWATCHDOG=1"
    with closing(Supervisor(f"@microgrid-test-{gateway.broker.port}")) as systemd:
        gateway.start(**systemd.environment)
        gateway.until(lambda: len(systemd.heard()) > 3, "some cycles")
        assert systemd.heard()[:3] == [f"READY=1\n{fed}", fed, fed]
        assert gateway.status()["health"].keys() >= HEALTH.keys()  # which the dashboards are tested on

        gateway.write(swap=("interval_s = 0.1", "interval_s = 600"))
        gateway.process.send_signal(signal.SIGHUP)
        gateway.until(lambda: systemd.heard()[-1] == slow and "reloaded" in gateway.log, "a longer watchdog")
        gateway.write()
        gateway.reload()
        gateway.until(lambda: systemd.heard()[-3:] == [fed] * 3, "cycles, without waiting out the 600 s")

        gateway.write(swap=("interval_s = 0.1", "interval_s = 600"))
        gateway.process.send_signal(signal.SIGHUP)  # and keep reading, since a full socket drops messages
        gateway.until(lambda: systemd.heard()[-1] == slow, "a longer watchdog")
        assert gateway.stop() == 0
        assert systemd.heard()[-1] == "STOPPING=1"
        assert sum("READY" in message for message in systemd.heard()) == 1


def run_in_process(gateway, scenario, companions=()):
    async def main():
        site, stop = load_site(gateway.path), asyncio.Event()
        with Service(gateway.path, site, gateway.folder / "state", companions) as service:
            running = asyncio.create_task(service.run(stop))
            await asyncio.wait_for(scenario(service), 60)
            stop.set()
            await running

    asyncio.run(main())


async def cycles(service, count):
    passed = asyncio.Queue()
    service.listeners.insert(0, passed.put_nowait)
    for _ in range(count):
        await passed.get()
    service.listeners.remove(passed.put_nowait)


def test_a_cycle_that_fails_feeds_no_watchdog(gateway, tmp_path, monkeypatch):
    async def scenario(service):
        failures = asyncio.Queue()
        with monkeypatch.context() as patch:
            patch.setattr(service.clock, "tick", lambda: failures.put_nowait(None) or 1 / 0)
            for _ in range(3):
                await failures.get()
            assert systemd.heard() == []
        await cycles(service, 2)
        assert systemd.heard()[0] == "READY=1\nWATCHDOG=1"

    with closing(Supervisor(str(tmp_path / "n"))) as systemd:
        monkeypatch.setenv("NOTIFY_SOCKET", systemd.environment["NOTIFY_SOCKET"])
        run_in_process(gateway, scenario)


def test_a_changed_and_a_rewired_site_file_are_taken_up_without_a_stop(gateway):
    gateway.start()
    gateway.until(lambda: gateway.setpoints()[-1:] == [10], "full discharge")
    first = len(gateway.setpoints())

    gateway.write(swap=("discharge_kw = 10", "discharge_kw = 7"))
    gateway.reload()
    gateway.until(lambda: gateway.setpoints()[-1] == 7, "the new limit")

    gateway.write(SPARE.format(gateway.broker.url))
    gateway.reload()
    gateway.until(lambda: gateway.setpoints("spare")[-1:] == [5], "the new unit to be steered")

    gateway.write()
    gateway.reload()
    gateway.until(lambda: gateway.setpoints("spare")[-1] == 0, "the unit that left to be left safe")
    gateway.until(lambda: list(gateway.status()["units"]) == ["grid", "battery"], "the old site")
    assert min(gateway.setpoints()[first:]) == 7
    assert "Traceback" not in gateway.log


def test_a_bad_site_file_leaves_the_old_site_and_its_companions_running(gateway):
    password = gateway.folder / "password"
    password.write_text("open sesame")
    mqtt = f'[mqtt]\nurl = "{gateway.broker.url}/site"\ninterval_s = 0.2\n'
    mqtt += 'username = "u"\npassword_file = "password"\n'
    gateway.write(mqtt)
    gateway.start()
    gateway.until(lambda: gateway.setpoints()[-1:] == [10] and gateway.wire.on("site/status"), "control")
    password.unlink()  # so the old companion could not be started again
    first, weaker = len(gateway.setpoints()), ("discharge_kw = 10", "discharge_kw = 7")
    influx = '[influxdb]\nurl = "http://127.0.0.1:{}"\nbucket = "b"\ntoken_env = "NOT_SET"\n'
    prices = f'[[planning.topics]]\nurl = "{gateway.broker.url}/p"\nusername = "u"\npassword_env = "NOT_SET"'

    for more, swap, cause in (
        ("[units", weaker, "not valid TOML"),
        ("", ("capacity_kwh", "capacity_kw"), "did you mean 'capacity_kwh'"),
        ("", ("battery.toml", "absent.toml"), "absent.toml: cannot be read"),
        ("", ('listen = "127.0.0.1', 'listen = "localhost'), "web: a change here needs a restart"),
        (influx.format(gateway.broker.port), weaker, "influxdb.token_env: the environment variable"),
        ('[notify.phone]\nurl_env = "NOT_SET"', weaker, "notify.phone.url_env: the environment variable"),
        (prices, weaker, "planning.topics[1].password_env: the environment variable"),
        (mqtt, weaker, "password: cannot be read"),
    ):
        gateway.write(more, swap=swap)
        gateway.reload()
        gateway.until(lambda cause=cause: cause in gateway.messages.get("site_refused", ""), cause)

    states = len(gateway.wire.on("site/state"))
    gateway.until(lambda: len(gateway.wire.on("site/state")) > states + 1, "the old companion to go on")
    assert gateway.wire.on("site/status") == ["online"]
    assert set(gateway.setpoints()[first - 1 :]) == {10}

    password.write_text("open sesame")
    gateway.reload()
    gateway.until(lambda: gateway.setpoints()[-1] == 7, "the mended file")

    def refusals():
        events = map(json.loads, gateway.wire.on("site/alarms"))
        return [event["change"] for event in events if event["code"] == "site_refused"]

    gateway.until(lambda: refusals() == ["raised", "cleared"], "the all-clear, from the new companion")


def test_a_companion_that_fails_only_when_entered_brings_the_old_site_back(gateway):
    running = []

    @contextmanager
    def companion(service):
        if service.site.site.name == "Refused":
            raise InputError(service.path, "site.name", "will not do")
        running.append(service.site.site.name)
        yield
        running.pop()

    async def scenario(service):
        await cycles(service, 1)
        gateway.write(name="Refused")
        await service.reload()
        await cycles(service, 2)
        outcome, _ = service.latest
        assert running == [outcome.site.site.name] == ["Test site"]
        assert "will not do" in {alarm.code: alarm.message for alarm in outcome.alarms}["site_refused"]

    run_in_process(gateway, scenario, [companion])


def test_a_stop_during_a_reload_leaves_each_unit_safe(gateway):
    async def scenario(service):
        while gateway.setpoints()[-1:] != [10]:
            await cycles(service, 1)
        gateway.write(SPARE.format(gateway.broker.url))
        reloads.append(asyncio.create_task(service.reload()))
        await asyncio.sleep(0)

    reloads = []
    run_in_process(gateway, scenario)
    assert reloads[0].result() is None
    wait_for(lambda: gateway.setpoints()[-1:] == gateway.setpoints("spare")[-1:] == [0], "both to rest")
