"""Lines that are shared, slow, dead or unplugged."""

import asyncio
import logging
import os
import subprocess
import time
import tomllib
from contextlib import contextmanager

import pymodbus
import pytest
from pymodbus.transport import ModbusProtocol

from drivers.errors import InputError
from drivers.fleet import Fleet
from drivers.modbus.line import SUPPORTED, Line, NoAnswer
from drivers.reading import NEVER_READ
from tests.drivers.fake import SILENCE, TIMEOUT_S, FakeDevice, skip, time_out
from tests.drivers.rig import codes, device, fleet_of, in_loop, running, until, values
from tests.support import ROOT, program, wait_for

PROFILE = """protocol = "modbus"
read.power_kw = { address = 100 }
read.soc_pct = { address = 200 }
write.power_setpoint_kw = { address = 300, read_back = false }
"""
WORDS = {100: [11], 200: [22]}
RIGHT = {"power_kw": 11, "soc_pct": 22}


@contextmanager
def serial_pair(ours, theirs):
    ends = [f"pty,raw,echo=0,link={path}" for path in (ours, theirs)]
    process = subprocess.Popen([program("socat"), *ends])
    try:
        wait_for(lambda: ours.exists() and theirs.exists(), "socat's ports")
        yield
    finally:
        process.terminate()
        process.wait()


@pytest.mark.parametrize("serial", [True, False])
@in_loop
async def test_a_late_reply_is_not_taken_for_the_next_one(tmp_path, monkeypatch, serial):
    fake, asked_again, arrived = FakeDevice(rtu=True, holding=WORDS), asyncio.Event(), asyncio.Event()
    receive, received = ModbusProtocol.data_received, bytearray()

    def overhear(protocol, data):
        receive(protocol, data)
        received.extend(data)
        if len(received) >= 7:  # a whole reply
            arrived.set()

    async def late_once(_request):
        if len(fake.requests) == 1:
            skip(TIMEOUT_S)
            await asked_again.wait()

    monkeypatch.setattr(ModbusProtocol, "data_received", overhear)
    fake.habit = late_once
    url = f"modbus-rtu://{tmp_path}/a?baud=19200" if serial else fake.url
    line = Line([device(tmp_path, url, PROFILE, quiet_s=600).link])
    with serial_pair(tmp_path / "a", tmp_path / "b"):
        async with running(fake):
            await fake.attach(tmp_path / "b")
            with pytest.raises(NoAnswer):
                await line.read(1, "holding", 100, 1)
            second = asyncio.create_task(line.read(1, "holding", 200, 1))
            await asyncio.sleep(0.05)  # a line that did not drain would now be waiting for its reply
            asked_again.set()
            await asyncio.wait_for(arrived.wait(), 60)
            skip(600)
            assert await second == [22]
            line.close()


@in_loop
async def test_units_behind_one_port_share_one_connection_even_across_reconnects(tmp_path):
    async with running(FakeDevice(holding=WORDS)) as fake:
        units = [device(tmp_path, fake.url, PROFILE, f"u{n}", unit_id=n) for n in (1, 2, 3)]
        wanted = {f"u{n}": {"power_setpoint_kw": n} for n in (1, 2, 3)}
        async with fleet_of(*units) as fleet:
            for _ in range(3):
                fake.requests.clear()
                await until(fleet, lambda: {write[2] for write in fake.writes} == {1, 2, 3}, wanted)
                await fake.drop_connections()
    assert fake.most_open == 1


@in_loop
async def test_a_dead_unit_is_probed_rarely_and_the_others_go_on(tmp_path, clock, caplog):
    fake, dead = FakeDevice(rtu=True, holding=WORDS), {2}

    async def habit(request):
        if request.unit in dead:
            clock.now += TIMEOUT_S  # as the bus sees it
            return time_out()
        return None

    fake.habit = habit
    interval_s = 2 * TIMEOUT_S
    keys = {"retry_s": 15 * interval_s, "quiet_s": 0}
    units = [device(tmp_path, fake.url, PROFILE, f"u{n}", unit_id=n, **keys) for n in (1, 2, 3)]

    async def cycles(count):
        for _ in range(count):
            clock.now += interval_s
            assert values(fleet, "u1") == values(fleet, "u3") == RIGHT
            wanted = {f"u{n}": {"power_setpoint_kw": clock.now / TIMEOUT_S % 50} for n in (1, 2, 3)}
            fake.requests.clear()
            await until(fleet, lambda: {1, 3} <= {each.unit for each in fake.requests if each.words}, wanted)
            await until(fleet, lambda: all(fleet.readings()[u]["soc_pct"].age_s == 0 for u in ("u1", "u3")))
            yield sum(each.unit == 2 for each in fake.requests)

    async with running(fake), fleet_of(*units, interval_s=interval_s) as fleet:
        await until(fleet, lambda: codes(fleet) == {("u2", "offline")})
        await until(fleet, lambda: fleet.readings()["u3"]["soc_pct"].age_s == 0)
        assert sum([probes async for probes in cycles(35)]) == 2
        assert codes(fleet) == {("u2", "offline")}
        assert fleet.readings()["u2"]["power_kw"] == NEVER_READ
        dead.clear()
        assert [_ async for _ in cycles(16)]
        await until(fleet, lambda: values(fleet, "u2") == RIGHT and not codes(fleet))
    assert [record.levelno for record in caplog.records if "u2" in record.message] == [logging.WARNING]


@in_loop
async def test_a_dead_link_does_not_hold_up_a_poll(tmp_path):
    live, dead = FakeDevice(holding=WORDS), FakeDevice()

    async def silent(_request):
        return SILENCE

    dead.habit = silent
    units = device(tmp_path, live.url, PROFILE), device(tmp_path, dead.url, PROFILE, "dead", timeout_s=1)
    async with running(live), running(dead), fleet_of(*units) as fleet:
        await until(fleet, lambda: len(dead.requests) == 2)
        for _ in range(20):
            await fleet.poll(60)
        assert len(dead.requests) < 10  # each wait for it would have cost one more
        assert values(fleet) == RIGHT


@in_loop
async def test_a_device_that_wakes_is_read_within_seconds(tmp_path, clock):
    fake = FakeDevice(holding=WORDS)
    async with fleet_of(device(tmp_path, fake.url, PROFILE)) as fleet:
        await until(fleet, lambda: codes(fleet) == {("unit", "offline")})
        async with running(fake):
            clock.now += 2
            await until(fleet, lambda: values(fleet) == RIGHT and not codes(fleet))


@in_loop
async def test_a_serial_adapter_that_returns_is_opened_afresh(tmp_path):
    alias, other, fake = tmp_path / "by-id", tmp_path / "b", FakeDevice(rtu=True, holding=WORDS)
    # A request may be lost as the port comes back. It is made again, so a short time-out costs only a try.
    one, handles = device(tmp_path, f"modbus-rtu://{alias}", PROFILE, timeout_s=1, retry_s=0.05), []
    async with running(fake), fleet_of(one) as fleet:
        for soc_pct in (30, 31, 32):
            fake.put(200, [soc_pct])
            with serial_pair(alias, other):
                await fake.attach(other)
                await until(
                    fleet, lambda wanted=soc_pct: values(fleet)["soc_pct"] == wanted and not codes(fleet)
                )
                handles.append(len(os.listdir("/dev/fd")))  # noqa: PTH208
            await until(fleet, lambda: ("unit", "offline") in codes(fleet))
    assert handles[2] <= handles[0]


@in_loop
async def test_pauses_suit_a_device_that_ignores_hasty_requests(tmp_path):
    fake, hasty, began = FakeDevice(holding=WORDS), [], time.monotonic()

    async def habit(request):
        now = time.monotonic()
        if now - began < 0.5 or now - fake.replied_at < 0.002:
            hasty.append(request)

    fake.habit = habit
    line = Line([device(tmp_path, fake.url, PROFILE, connect_pause_s=0.5, request_pause_s=0.002).link])
    async with running(fake):
        assert [await line.read(1, "holding", 100, 1) for _ in range(1000)] == [[11]] * 1000
        line.close()
    assert not hasty


@in_loop
async def test_a_device_that_hangs_up_after_each_reply_is_still_read(tmp_path):
    fake = FakeDevice(holding=WORDS)
    fake.hang_up = True
    async with running(fake), fleet_of(device(tmp_path, fake.url, PROFILE)) as fleet:
        await until(fleet, lambda: fake.accepted > 10, {"unit": {"power_setpoint_kw": 4}})
        assert (values(fleet), codes(fleet), fake.get(300)) == (RIGHT, set(), [4])


@in_loop
async def test_a_gateway_s_own_exception_means_that_the_device_is_offline(tmp_path):
    fake = FakeDevice()

    async def no_target(_request):
        return 11

    fake.habit = no_target
    async with running(fake), fleet_of(device(tmp_path, fake.url, PROFILE)) as fleet:
        await until(fleet, fleet.problems)
        assert fleet.problems() == [
            ("unit", "offline", f"127.0.0.1:{fake.port} unit 1: does not answer its gateway")
        ]


@pytest.mark.parametrize("body", [b"\3\2\0", b"\3\4\0\1\0\2", b"\3\0", b"\x63\1", b"\x83"])
@in_loop
async def test_a_garbled_reply_is_never_a_reading(tmp_path, body):
    fake = FakeDevice()

    async def garbled(_request):
        return body

    fake._answer = garbled
    async with running(fake), fleet_of(device(tmp_path, fake.url, PROFILE, timeout_s=0.1)) as fleet:
        await until(fleet, fleet.problems)
        assert values(fleet) == {"power_kw": None, "soc_pct": None}


def test_one_port_takes_one_set_of_serial_settings(tmp_path):
    units = [
        device(tmp_path, f"modbus-rtu://{tmp_path}/a?baud={baud}", PROFILE, f"u{baud}")
        for baud in (9600, 19200)
    ]
    with pytest.raises(InputError, match=r"u19200.links\[1\].url: shares its port with u9600"):
        Fleet(units, interval_s=1)


@pytest.mark.parametrize("version", ["3.16.2", "3.17.0", "4.0.0dev1"])
def test_an_unsupported_library_fails_at_start(tmp_path, monkeypatch, version):
    monkeypatch.setattr(pymodbus, "__version__", version)
    with pytest.raises(InputError, match=f"pymodbus: version {version} is not supported"):
        Fleet([device(tmp_path, "modbus-tcp://127.0.0.1", PROFILE)], interval_s=1)


def test_the_supported_range_is_the_declared_one():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert "pymodbus[serial]>={},<{}".format(*(".".join(map(str, end)) for end in SUPPORTED)) in declared
