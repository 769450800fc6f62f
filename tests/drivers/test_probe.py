"""`microgrid probe`, against captures from real equipment and against the usual mistakes."""

import argparse
import asyncio
import json
import tomllib

import pytest
from pytest import approx

from controller.commands import probe
from controller.site import parse_site
from drivers.errors import InputError
from tests.drivers.fake import TIMEOUT_S, FakeDevice, words_of
from tests.drivers.rig import Peer, in_loop, running
from tests.support import free_port

MODBUS = ["dersec-emulator", "eastron-sdm630", "fimer-pvs", "midnite-classic"]
MODBUS += ["sma-sunnyboy-day", "sma-sunnyboy-full", "sma-sunnyboy-night"]
MQTT = ["shelly-plus-1pm", "victron-gx-batteries", "victron-gx-pvinverter"]


async def run(url, *flags):
    patience = ["--link", f"timeout_s={TIMEOUT_S}"] if url.startswith("modbus") else []
    parser = argparse.ArgumentParser()
    probe.add_parser(parser.add_subparsers())
    args = parser.parse_args(["probe", url, *patience, *map(str, flags)])
    return await asyncio.to_thread(args.run, args)


def capture(shared, name):
    dump = json.loads((shared / "devices" / "dumps" / f"{name}.json").read_text())
    return dump, ["--kind", dump["kind"], "--profile", dump["profile"], "--json"]


def check(dump, printed):
    found = json.loads(printed)
    more = {point: value for point, value in dump.get("expect_more", {}).items() if point in found}
    expected = dump["expect"] | more
    assert {point: found[point] for point in expected} == approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", MODBUS)
@in_loop
async def test_modbus_captures(shared, capsys, name):
    dump, flags = capture(shared, name)
    async with running(FakeDevice(strict=True, holding=dump["holding"], input=dump["input"])) as fake:
        assert await run(fake.url, "--unit-id", dump["unit_id"], *flags) == 0
    printed = capsys.readouterr()
    check(dump, printed.out)
    assert not printed.err
    assert not fake.writes


@pytest.mark.parametrize("retain", [False, True])
@pytest.mark.parametrize("name", MQTT)
@in_loop
async def test_mqtt_captures(shared, broker, capsys, name, retain):
    dump, flags = capture(shared, name)
    messages = {each["topic"]: each["payload"] for each in dump["messages"]}
    with Peer(broker.port) as peer:
        for topic, payload in messages.items() if retain else ():
            peer.send(topic, payload, retain=True)
        probing = asyncio.create_task(run(f"{broker.url}/{dump['prefix']}", "--wait-s", 60, *flags))
        while not (await asyncio.wait([probing], timeout=0.1))[0]:
            for topic, payload in () if retain else messages.items():
                peer.send(topic, payload)
        assert {topic for topic, _ in peer.seen if not topic.startswith("R/")} == set(messages)
    assert probing.result() == 0
    printed = capsys.readouterr()
    check(dump, printed.out)
    assert ("retained" in printed.err) == retain


@in_loop
async def test_it_shows_units_words_and_a_block_that_the_site_file_takes(shared, capsys):
    dump, _ = capture(shared, "sma-sunnyboy-day")
    async with running(FakeDevice(holding=dump["holding"])) as fake:
        assert (
            await run(fake.url, "--kind", "pv", "--unit-id", 126, "--raw", "--link", "params.device=1") == 0
        )
    points, _, block = capsys.readouterr().out.partition("# For the site file")
    for text in ("SMA", "1.08 kW", "49.98 Hz", "takes: power_limit_kw", "holding 40185: 0065 0032"):
        assert text in points
    data = tomllib.loads(f"#{block}")
    data["units"]["pv"]["rated_kw"] = 3.6
    (link,) = parse_site(data | {"site": {"name": "test"}}).units["pv"].links
    assert (link.url, link.unit_id, link.params) == (fake.url, 126, {"device": 1})


@pytest.mark.parametrize("filler", [0, 0x8000, 0xFFFF])
@in_loop
async def test_a_device_that_gives_no_name_is_shown_without_one(capsys, filler):
    chain = [0x5375, 0x6E53, 1, 66, *[filler] * 66, 101, 50, *[0] * 50, 0xFFFF, 0]
    async with running(FakeDevice(holding={40_000: chain})) as fake:
        await run(fake.url, "--kind", "pv")
    assert capsys.readouterr().out.splitlines()[0] == "(models 1, 101)"


@pytest.mark.parametrize(
    ("tables", "remedy"),
    [
        ({"holding": {100: [0x86A0, 0x0001, *words_of("f", 49.9)[::-1]]}}, "the other word_order"),
        ({"holding": {99: words_of("If", 100_000, 49.9)}}, "each address 1 lower"),
        ({"holding": {101: words_of("If", 100_000, 49.9)}}, "each address 1 higher"),
        ({"input": {100: words_of("If", 100_000, 49.9)}}, "the other table"),
        ({"input": {100: words_of("If", 100_000, 49.9)}, "strict": True}, "the other table"),
    ],
)
@in_loop
async def test_it_says_what_would_make_the_values_plausible(tmp_path, capsys, tables, remedy):
    profile = tmp_path / "meter.toml"
    profile.write_text(
        'protocol = "modbus"\n[read]\npower_kw = { address = 100, type = "uint32", scale = 0.001 }\n'
        'frequency_hz = { address = 102, type = "float32" }'
    )
    async with running(FakeDevice(**tables)) as fake:
        assert await run(fake.url, "--kind", "grid", "--profile", profile) == fake.strict
    remedies = [line for line in capsys.readouterr().out.splitlines() if line.startswith("note: with")]
    assert any(remedy in line and line.endswith("frequency_hz = 49.9, power_kw = 100") for line in remedies)
    assert not fake.writes


@pytest.mark.parametrize(("scheme", "profile"), [("modbus-tcp", "sunspec"), ("mqtt", "tasmota")])
@in_loop
async def test_an_unreachable_device_is_one_line_and_status_1(capsys, scheme, profile):
    url = f"{scheme}://127.0.0.1:{free_port()}"
    assert await run(url, "--kind", "pv", "--profile", profile, "--wait-s", 0.3, "--json") == 1
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "cannot connect" in printed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["127.0.0.1"], "should be a URL"),
        (["modbus-tcp://127.0.0.1", "--profile", "sunspek"], "did you mean 'sunspec'"),
        (["modbus-tcp://127.0.0.1", "--unit-id", 256], "unit_id"),
        (["modbus-tcp://127.0.0.1", "--link", "timeout=3"], "did you mean 'timeout_s'"),
        (["mqtt://127.0.0.1/x"], "'sunspec' is not for mqtt"),
    ],
)
@in_loop
async def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        await run(*arguments, "--kind", "pv")
