"""A transport that the product has never heard of works through the shared code."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from controller.review.spans import write_span
from drivers.errors import InputError
from drivers.span import Span
from drivers.transport import transports
from simulators.devices import DeviceServers
from tests.drivers import toy
from tests.drivers.fake import FakeDevice
from tests.drivers.rig import Bench, device, fleet_of, in_loop, running, until, values
from tests.drivers.test_probe import run as probe
from tests.support import ROOT

PROFILE = str(Path(toy.__file__).with_suffix(".toml"))


@pytest.fixture(autouse=True)
def box(monkeypatch):
    memory = {"watts": 1500, "charge": 60, "target": 0, "remote": 0, "connections": 0}
    monkeypatch.setitem(transports(), "toy", toy.Toy())
    monkeypatch.setitem(toy.HOSTS, "box", memory)
    return memory


@in_loop
async def test_it_is_read_written_and_handed_back(tmp_path, box):
    async with fleet_of(device(tmp_path, "toy://box", PROFILE, invert=["power_kw"])) as fleet:
        await fleet.poll(1)
        assert values(fleet) == {"power_kw": -1.5, "soc_pct": 60}
        assert fleet.writable() == {"unit": {"power_setpoint_kw"}}

        fleet.write({"unit": {"power_setpoint_kw": 4}})
        assert (box["remote"], box["target"], fleet.handed_back()) == (1, 4000, set())

        fleet.make_lasting({"unit"})
        fleet.write({}, hand_back={"unit": {"power_setpoint_kw"}})
        assert await fleet.flush(30)
        assert (box["remote"], fleet.handed_back(), fleet.unsettled()) == (0, {"unit"}, set())


@in_loop
async def test_its_devices_share_a_connection_beside_another_transport(tmp_path, box):
    meter = 'protocol = "modbus"\nread.voltage_v = { address = 0 }'
    async with running(FakeDevice(holding={0: [230]})) as fake:
        links = [device(tmp_path, "toy://box", PROFILE, unit) for unit in ("unit", "other")]
        async with fleet_of(*links, device(tmp_path, fake.url, meter)) as fleet:
            await until(fleet, lambda: values(fleet)["voltage_v"])
            assert values(fleet) == {"power_kw": 1.5, "soc_pct": 60, "voltage_v": 230}
            assert (values(fleet, "other")["soc_pct"], box["connections"]) == (60, 1)
    assert box["connections"] == 0


@in_loop
async def test_it_is_probed(capsys):
    flags = ("--kind", "battery", "--profile", PROFILE, "--json")
    assert await probe("toy://box", *flags) == 0
    assert json.loads(capsys.readouterr().out) == {"power_kw": 1.5, "soc_pct": 60}
    assert await probe("toy://attic", *flags) == 1
    assert "attic is not there" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("url", "profile", "keys", "message"),
    [
        ("toys://box", PROFILE, {}, "did you mean 'toy'"),
        ("toy://box", PROFILE, {"username": "me", "quiet_s": 3}, "quiet_s has no meaning on a toy link"),
        ("toy://box", "sunspec", {}, "'sunspec' is not for toy"),
        ("toy://box", 'protocol = "toy"\nread.soc_pct = { key = "a", kye = 1 }', {}, "kye: unknown key"),
        ("toy://box", 'protocol = "toy"\nread.soc = { key = "a" }', {}, "read.soc: unknown point"),
    ],
)
def test_its_links_and_profiles_are_checked(tmp_path, url, profile, keys, message):
    with pytest.raises(InputError, match=message):
        device(tmp_path, url, profile, **keys)


def test_check_knows_the_range_of_its_set_points(tmp_path):
    profile = 'protocol = "toy"\nwrite.power_setpoint_kw = { key = "a", scale = 0.5, min = -8, max = 20 }'
    assert write_span(device(tmp_path, "toy://box", profile), "power_setpoint_kw") == Span(-4, 10)


def test_the_simulator_says_that_it_cannot_serve_it(tmp_path):
    with pytest.raises(InputError, match=r"links\[1\].url: there is no simulator for toy devices"):
        DeviceServers([device(tmp_path, "toy://box", PROFILE)], Bench())


def test_a_link_loads_no_library_of_a_transport():
    code = (
        "import sys, drivers.fleet, drivers.link; drivers.link.Link(url='mqtt://broker', profile='tasmota');"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "drivers.modbus.transport" in loaded
    assert not {"pymodbus", "paho", "drivers.modbus.format", "drivers.mqtt.format"}.intersection(loaded)
