"""What registers mean, and how they are asked for."""

import math

import pytest
from pytest import approx

from drivers.reading import Quality
from tests.drivers.fake import FakeDevice, words_of
from tests.drivers.rig import codes, device, fleet_of, in_loop, read_once, running, until, values


def profile(*lines, top=""):
    return "\n".join(['protocol = "modbus"', top, "[read]", *lines, ""])


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ('type = "int16", missing = [0x8000]', [0x8000], None),
        ('type = "int16", missing = [-32768]', [0x8000], None),
        ("missing = [0xFFFF], scale = 0.1", [0xFFFF], None),
        ('type = "int32", missing = [0x80000000]', [0x8000, 0], None),
        ('type = "uint32", missing = [0xFFFFFFFF]', [0xFFFF, 0xFFFF], None),
        ('type = "uint32", missing = [0xFFFFFFFF]', [0, 0xFFFF], 65535),
        ('type = "float32"', [0x7FC0, 0], None),
        ('type = "float32"', words_of("f", math.inf), None),
        ('type = "float32", missing = [-3.4028235e38]', [0xFF7F, 0xFFFF], None),
        ("scale_factor = 11", [5, 0x8000], None),
        ("scale_factor = 11", [5, 0xFFFE], 0.05),
        ("missing_from = 0xFFF8", [0xFFFA], None),
        ("missing = [0xFFFF], if_missing = 0", [0xFFFF], 0),
        ('type = "uint32", word_order = "little"', [0x86A0, 0x0001], 100_000),
        ('type = "uint32", byte_order = "little"', [0x0100, 0xA086], 100_000),
        ('type = "int64", word_order = "little"', words_of("q", -5)[::-1], -5),
        ('type = "float64"', words_of("d", 2.5), 2.5),
        ("scale = 0.1, offset = -40", [655], 25.5),
        ("mask = 0xFF00", [0x0403], 4),
        ("one_of = [3, 5]", [4], 0),
        ("above = 100", [1500], 1),
        ("values = { 3 = 7 }", [3], 7),
        ("values = { 3 = 7 }", [4], None),
        ("scale = 0.1, percent_of_rating = true", [250], 12.5),
    ],
)
@in_loop
async def test_words_have_their_meaning_and_spoil_no_neighbour(tmp_path, keys, words, value):
    async with running(FakeDevice(holding={9: [64, *words]})) as fake:
        text = profile(f"x_a = {{ address = 10, {keys} }}", "soc_pct = { address = 9 }")
        assert await read_once(device(tmp_path, fake.url, text)) == approx({"x_a": value, "soc_pct": 64})


@pytest.mark.parametrize("limit", [125, 4])
@in_loop
async def test_a_value_is_never_read_with_another_moment_s_factor(tmp_path, limit):
    fake, seen = FakeDevice(), set()

    async def rescale(request):
        flipped = len(fake.requests) // (1 if limit == 125 else 7) % 2
        fake.put(10, [9990 if flipped else 1001])
        fake.put(90, [0xFFFE if flipped else 0xFFFF])
        return 3 if request.count > limit else None

    fake.habit = rescale
    one = device(tmp_path, fake.url, profile("x_w = { address = 10, scale_factor = 90 }"))
    async with running(fake), fleet_of(one) as fleet:
        await until(
            fleet,
            lambda: seen.add(values(fleet)["x_w"]) or (len(fake.requests) > 16 and len(seen - {None}) > 1),
        )
    assert sorted(seen - {None}) == approx([99.9, 100.1])


@in_loop
async def test_swapped_words_are_rejected_as_beyond_the_rating(tmp_path):
    async with running(FakeDevice(holding={0: [0x86A0, 0x0001]})) as fake:
        text = profile('power_kw = { address = 0, type = "uint32", scale = 0.000_001 }')
        async with fleet_of(device(tmp_path, fake.url, text, rated_kw=100)) as fleet:
            await until(fleet, lambda: fleet.readings()["unit"]["power_kw"].quality is Quality.REJECTED)
            assert values(fleet) == {"power_kw": None}


@in_loop
async def test_nearby_registers_share_a_request_within_the_device_s_limit(tmp_path):
    points = [f"x_{at} = {{ address = {at} }}" for at in (100, 103, 110, 121, 500)]
    async with running(FakeDevice()) as fake:
        await read_once(device(tmp_path, fake.url, profile(*points, top="max_words = 20")))
    assert [(each.address, each.count) for each in fake.requests[:3]] == [(100, 11), (121, 1), (500, 1)]


@in_loop
async def test_a_device_that_refuses_gaps_and_one_register_gives_the_rest(tmp_path):
    points = [f"x_{at} = {{ address = {at} }}" for at in (1, 2, 6, 9)]
    async with running(FakeDevice(strict=True, holding={1: [11, 12], 9: [19]})) as fake:
        found = await read_once(device(tmp_path, fake.url, profile(*points)))
    assert found == {"x_1": 11, "x_2": 12, "x_6": None, "x_9": 19}


@in_loop
async def test_a_device_that_refuses_everything_is_a_problem_until_it_has_booted(tmp_path):
    async with running(FakeDevice(strict=True)) as fake:
        one = device(tmp_path, fake.url, profile("x_a = { address = 1 }", "x_b = { address = 2 }"))
        async with fleet_of(one) as fleet:
            await until(fleet, lambda: codes(fleet) == {("unit", "refused")})
            fake.put(1, [5, 6])
            await until(fleet, lambda: values(fleet) == {"x_a": 5, "x_b": 6} and not codes(fleet))


@in_loop
async def test_a_link_inverts_and_ignores_points(tmp_path):
    text = profile("power_kw = { address = 0 }", "connected = { address = 1 }", "soc_pct = { address = 2 }")
    async with running(FakeDevice(holding={0: [7, 4, 50]})) as fake:
        one = device(tmp_path, fake.url, text, invert=["power_kw", "connected"], ignore=["soc_pct"])
        assert await read_once(one) == {"power_kw": -7, "connected": 0}


@in_loop
async def test_a_bms_and_its_inverter_are_one_unit(tmp_path):
    common = ["soc_pct = { address = 0 }", "charge_limit_kw = { address = 1 }", "fault = { address = 2 }"]
    inverter, bms = FakeDevice(holding={0: [60, 30, 0, 9]}), FakeDevice(holding={0: [62, 0, 1]})
    links = [
        device(tmp_path, inverter.url, profile(*common, "power_kw = { address = 3 }"), max_age_s=0.5),
        device(tmp_path, bms.url, profile(*common)),
    ]
    async with running(inverter), running(bms), fleet_of(*links) as fleet:
        await until(
            fleet, lambda: values(fleet) == {"soc_pct": 60, "charge_limit_kw": 0, "fault": 1, "power_kw": 9}
        )
        await inverter.close()
        await until(fleet, lambda: values(fleet)["soc_pct"] == 62 and values(fleet)["power_kw"] is None)


@pytest.mark.parametrize("limits_kw", [(-30, 0), (0, -30), (-30, -5), (5, -30)])
@in_loop
async def test_the_tighter_of_two_limits_holds_whatever_their_signs(tmp_path, limits_kw):
    text = profile('charge_limit_kw = { address = 0, type = "int16" }')
    inverter, bms = (FakeDevice(holding={0: [kw % 65_536]}) for kw in limits_kw)
    links = [device(tmp_path, fake.url, text) for fake in (inverter, bms)]
    async with running(inverter), running(bms), fleet_of(*links) as fleet:
        await until(fleet, lambda: len(inverter.requests) > 2 and len(bms.requests) > 2)
        assert values(fleet) == {"charge_limit_kw": min(limits_kw, key=abs)}
