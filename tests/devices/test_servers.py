"""The simulated devices, seen by the drivers and by an independent client."""

import asyncio
import socket
import subprocess

import pytest
from pytest import approx

from drivers.errors import InputError
from drivers.reading import Quality
from simulators.devices import DeviceServers
from simulators.devices.broker import EmbeddedBroker
from tests.drivers.rig import Bench, codes, device, fleet_of, in_loop, running, served, until, values
from tests.mosquitto import Mosquitto
from tests.support import free_port, program

MODBUS = """protocol = "modbus"
[read]
power_kw = { address = 100, type = "int32", scale = 0.001, word_order = "big" }
soc_pct = { address = 102, table = "input", type = "uint16", scale = 0.1, missing = [65535] }
fault = { address = 3, table = "discrete", type = "bool" }
[write]
power_setpoint_kw = { address = 200, type = "int32", scale = 0.001 }
run = { address = 7, table = "coil", type = "bool" }
"""
MQTT = """protocol = "mqtt"
[read]
power_kw = { topic = "{prefix}/telemetry", path = "stack.power_w", scale = 0.001 }
soc_pct = { topic = "{prefix}/soc" }
fault = { topic = "{prefix}/telemetry", path = "fault" }
[write]
power_setpoint_kw = { topic = "{prefix}/set/power", scale = 0.001 }
run = { topic = "{prefix}/set/run" }
"""
STATE = {"power_kw": -12.5, "soc_pct": 61.5, "fault": 1.0}


async def both_ways(one):
    bench = Bench(unit=dict(STATE))
    async with served(bench, one) as servers, fleet_of(one) as fleet:
        await until(fleet, lambda: values(fleet) == approx(STATE))
        told = {("unit", "power_setpoint_kw"): approx(-7.25), ("unit", "run"): 1}
        await until(fleet, lambda: bench.told == told, {"unit": {"power_setpoint_kw": -7.25, "run": 1}})
        bench.units["unit"]["soc_pct"] = None
        await until(fleet, lambda: fleet.readings()["unit"]["soc_pct"].quality is Quality.MISSING)
        servers.silence("unit")
        await until(fleet, lambda: ("unit", "offline") in codes(fleet) and not any(values(fleet).values()))
        servers.freeze("unit")
        servers.restore("unit")
        await until(fleet, lambda: not codes(fleet) and values(fleet)["power_kw"] == approx(-12.5))


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu-tcp", "modbus-rtu"])
@in_loop
async def test_modbus_both_ways(tmp_path, scheme):
    where = tmp_path / "rs485" if scheme == "modbus-rtu" else f"127.0.0.1:{free_port()}"
    await both_ways(
        device(tmp_path, f"{scheme}://{where}", MODBUS, timeout_s=0.2, quiet_s=0.05, max_age_s=0.5)
    )


@in_loop
async def test_mqtt_both_ways(tmp_path):
    with Mosquitto() as broker:
        await both_ways(device(tmp_path, f"{broker.url}/site/cell", MQTT, max_age_s=0.5))


@in_loop
async def test_the_embedded_broker_carries_both_ways(tmp_path):
    port = free_port()
    async with running(EmbeddedBroker("127.0.0.1", port)):
        await both_ways(device(tmp_path, f"mqtt://127.0.0.1:{port}/cell", MQTT, max_age_s=0.5))


@in_loop
async def test_a_frozen_device_repeats_itself_and_obeys_nothing(tmp_path):
    one = device(tmp_path, f"modbus-tcp://127.0.0.1:{free_port()}", MODBUS, timeout_s=30)
    bench = Bench(unit=dict(STATE))
    async with served(bench, one) as servers, fleet_of(one) as fleet:
        servers.freeze("unit")
        bench.units["unit"]["power_kw"] = 3.0
        await until(fleet, lambda: values(fleet) == approx(STATE), {"unit": {"run": 1}})
        assert await fleet.flush(30)
        assert not bench.told


@in_loop
async def test_mbpoll_reads_and_writes(tmp_path):
    port, bench = free_port(), Bench(unit=STATE)

    async def mbpoll(*arguments):
        command = [program("mbpoll"), "-1", "-0", "-B", "-o", "10", "-a", "3", "-p", str(port), *arguments]
        return (await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)).stdout

    async with served(bench, device(tmp_path, f"modbus-tcp://127.0.0.1:{port}", MODBUS, unit_id=3)):
        assert "[100]: \t-12500" in await mbpoll("-r", "100", "-t", "4:int", "127.0.0.1")
        assert "[102]: \t615" in await mbpoll("-r", "102", "-t", "3", "127.0.0.1")
        await mbpoll("-r", "200", "-t", "4:int", "127.0.0.1", "--", "-2000")
        await mbpoll("-r", "7", "-t", "0", "127.0.0.1", "1")
    assert bench.told == {("unit", "power_setpoint_kw"): -2, ("unit", "run"): 1}


@in_loop
async def test_a_port_in_use_is_bad_input(tmp_path):
    port = free_port()
    one = device(tmp_path, f"modbus-tcp://127.0.0.1:{port}", MODBUS)
    with socket.create_server(("127.0.0.1", port)):
        with pytest.raises(InputError, match=r"site.toml: units.unit.links\[1\].url: .*already in use"):
            await DeviceServers([one], Bench()).start()
        with pytest.raises(InputError, match="already in use"):
            await EmbeddedBroker("127.0.0.1", port).start()


@in_loop
async def test_only_this_machine_is_served(tmp_path):
    one = device(tmp_path, "modbus-tcp://192.0.2.1", MODBUS)
    with pytest.raises(InputError, match="is not local"):
        await DeviceServers([one], Bench()).start()
