"""Numbers that a register is too small for."""

import pytest

from tests.drivers.fake import FakeDevice, words_of
from tests.drivers.rig import codes, device, fleet_of, in_loop, running, values


async def polls(fleet, count):
    for _ in range(count):
        await fleet.poll(30)


@pytest.mark.parametrize(
    ("line", "words", "clips"),
    [
        ('power_kw = { address = 0, type = "int16", scale = 0.001 }', [0x7FFF], True),
        ('power_kw = { address = 0, type = "int16", scale = 0.001 }', [0x8000], True),
        ('power_kw = { address = 0, type = "int16", scale = 0.001 }', [0x7FFE], False),
        ('power_kw = { address = 0, type = "int16", scale = 0.001 }', [0xFFFF], False),
        ('power_kw = { address = 0, type = "int16", missing = [0x8000] }', [0x8000], False),
        ('power_kw = { address = 0, type = "int16", missing = [0x8000] }', [0x8001], True),
        ('current_a = { address = 0, type = "int16", byte_order = "little" }', [0xFF7F], True),
        ('power_kw = { address = 0, type = "int32", scale = 1e-8 }', words_of("i", 2**31 - 1), True),
        ("power_kw = { address = 0, scale = 0.001 }", [0xFFFF], True),
        ("power_kw = { address = 0, scale = 0.001 }", [0], False),
        ("power_kw = { address = 0, scale = 0.001, missing = [0xFFFF] }", [0xFFFE], True),
        ('power_kw = { sum = ["_w"], scale = 0.001 }\n_w = { address = 0 }', [0xFFFF], True),
        ("power_kw = { address = 0, values = { 65535 = 3 } }", [0xFFFF], False),
        ("fault = { address = 0 }", [0xFFFF], False),
        ("energy_kwh = { address = 0 }", [0xFFFF], False),
        ("x_state = { address = 0 }", [0xFFFF], False),
    ],
)
@in_loop
async def test_a_measurement_that_sits_at_its_register_s_end_is_a_problem(tmp_path, line, words, clips):
    fake = FakeDevice(holding={0: words})
    async with (
        running(fake),
        fleet_of(device(tmp_path, fake.url, f'protocol = "modbus"\n[read]\n{line}')) as fleet,
    ):
        await polls(fleet, 1)
        assert not codes(fleet)
        await polls(fleet, 2)
        named = [(each.code, line.split()[0] in each.message) for each in fleet.problems()]
        assert named == [("saturated", True)] * clips
        fake.put(0, [0, 5])
        await polls(fleet, 1)
        assert not codes(fleet)


@in_loop
async def test_a_victron_battery_beyond_32_kw_keeps_its_reading_as_a_least_value(tmp_path):
    fake = FakeDevice(holding={842: [0x8000, 50]})
    async with running(fake), fleet_of(device(tmp_path, fake.url, "victron-gx")) as fleet:
        await polls(fleet, 3)
        assert codes(fleet) == {("unit", "saturated")}
        assert values(fleet)["power_kw"] == pytest.approx(32.768)


@pytest.mark.parametrize(
    ("keys", "kw", "written"),
    [
        ("scale = 0.001", -20, "0"),
        ("scale = 0.001", -0.1, None),
        ("scale = 0.001, min = 0", -20, None),
        ("scale = 0.001, after = [{ address = 11, scale = -0.001 }]", -20, None),
        ('type = "int16", scale = 0.001', 45, "32.767"),
        ('type = "int16", scale = 0.001', -32, None),
        ('type = "int16", scale = 10', 14, None),
        ('type = "int16", scale_factor = 20', 45, "32.767"),
    ],
)
@in_loop
async def test_a_set_point_that_does_not_fit_is_a_problem(tmp_path, keys, kw, written):
    text = f'protocol = "modbus"\nwrite.power_setpoint_kw = {{ address = 10, {keys} }}'
    fake = FakeDevice(holding={20: words_of("h", -3)})
    async with running(fake), fleet_of(device(tmp_path, fake.url, text)) as fleet:
        fleet.write({"unit": {"power_setpoint_kw": kw}})
        assert await fleet.flush(30)
        await fleet.poll(30)  # the scale factor is read after the write, and the bus does that first
        message = f"power_setpoint_kw of {kw} does not fit its register, and is written as {written}"
        found = [(each.code, each.message.endswith(message)) for each in fleet.problems()]
        assert found == [("saturated", True)] * bool(written)
        fleet.write({"unit": {"power_setpoint_kw": 10}})
        assert await fleet.flush(30)
        await fleet.poll(30)
        assert not codes(fleet)
