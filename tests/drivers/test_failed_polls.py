"""A reading lasts `max_age_s`, however a poll fails."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from drivers.reading import Quality
from tests.drivers.fake import FakeDevice, time_out
from tests.drivers.rig import Peer, codes, device, fleet_of, in_loop, running, until, values
from tests.drivers.test_sunspec import PACK, inverter, model, sunspec

PROFILE = """protocol = "modbus"
[read]
_l1_kw = { address = 0 }
_l2_kw = { address = 2, if_missing = 0 }
power_kw = { sum = ["_l1_kw", "_l2_kw"] }
soc_pct = { address = 4, scale_factor = 5 }
charge_limit_kw = { address = 100 }
voltage_v = { address = 103 }
[write]
power_setpoint_kw = { address = 200, refresh_s = 1000 }
"""
RIGHT = {"power_kw": 45, "soc_pct": 60, "charge_limit_kw": 30, "voltage_v": 400}


class Site:
    def __init__(self, fake, fleet, clock):
        self.fake, self.fleet, self.clock = fake, fleet, clock

    def fail(self, answer, where=lambda request: True):
        async def habit(request):
            if answer and where(request):
                return answer() if callable(answer) else answer
            return None

        self.fake.habit = habit

    async def cycle(self, kw=20):
        """One second of control, with the bus at rest at its end. Returns the requests that it made."""
        self.clock.now += 1
        self.fake.requests.clear()
        await self.fleet.poll(30)
        await self._rest()
        self.fleet.write({"unit": {"power_setpoint_kw": kw}})
        await self._rest()
        return [request[1:4] for request in self.fake.requests]

    async def _rest(self):
        (bus,) = self.fleet._bridges
        while bus._wake.is_set():  # noqa: ASYNC110
            await asyncio.sleep(0)

    def quality(self, point):
        return self.fleet.readings()["unit"][point].quality


@pytest.fixture
def site(tmp_path, clock):
    @asynccontextmanager
    async def make(fake=None, profile=PROFILE, cycles=1):
        fake = fake or FakeDevice(holding={0: [40, 0, 5, 0, 60, 0], 100: [30, 0, 0, 400]})
        async with running(fake), fleet_of(device(tmp_path, fake.url, profile), interval_s=1) as fleet:
            made = Site(fake, fleet, clock)
            for _ in range(cycles):
                await made.cycle()
            yield made

    return make


def covering(address):
    return lambda request: request.address <= address < request.address + request.count


@pytest.mark.parametrize("polls", [1, 4])
@pytest.mark.parametrize("where", [lambda _: True, covering(2), covering(100)], ids=["all", "phase", "limit"])
@pytest.mark.parametrize("code", [1, 2, 3, 4, 6, 8, 11])
@in_loop
async def test_failures_within_the_maximum_age_change_nothing(site, code, where, polls):
    async with site() as site:
        site.fail(code, where)
        for _ in range(polls):
            await site.cycle()
            assert (values(site.fleet), codes(site.fleet), site.fake.writes) == (RIGHT, set(), [])
        site.fail(None)
        site.fake.put(0, [41])
        await site.cycle()
        assert (values(site.fleet)["power_kw"], site.fake.writes) == (46, [])
        assert await site.cycle() == [(3, 0, 6), (3, 100, 4)]


@pytest.mark.parametrize("failure", ["short", "silent", "factor"])
@in_loop
async def test_one_short_silent_or_garbled_reply_changes_nothing(site, failure):
    async with site() as site:
        answer = site.fake._answer

        async def once(request):
            site.fake._answer = answer
            if failure == "factor":
                return (await answer(request))[:-2] + b"\x12\x34"
            return b"\3\2\0\1" if failure == "short" else time_out() and None

        site.fake._answer = once
        for _ in range(2):
            await site.cycle()
            assert (values(site.fleet), codes(site.fleet), site.fake.writes) == (RIGHT, set(), [])


@pytest.mark.parametrize("code", [2, 4])
@in_loop
async def test_a_point_that_is_refused_for_good_goes_stale_and_spares_its_neighbours(site, code):
    async with site() as site:
        site.fail(code, lambda request: covering(100)(request) or covering(2)(request))
        for second in range(1, 700):  # past the time when the blocks are planned anew
            await site.cycle()
            wanted = Quality.GOOD if second <= 5 else Quality.STALE
            assert site.quality("charge_limit_kw") is site.quality("power_kw") is wanted
            assert (values(site.fleet)["voltage_v"], values(site.fleet)["soc_pct"]) == (400, 60)
        site.fail(None)
        await site.cycle()
        assert values(site.fleet) == RIGHT


@pytest.mark.parametrize(("code", "problem"), [(4, "refused"), (6, "offline")])
@in_loop
async def test_a_lasting_failure_is_a_problem_and_commands_follow_its_end(site, code, problem):
    async with site() as site:
        site.fail(code)
        for _ in range(7):
            await site.cycle()
        assert codes(site.fleet) == {("unit", problem)}
        assert {site.quality(point) for point in RIGHT} == {Quality.STALE}
        site.fake.put(200, [0])
        site.fail(None)
        for _ in range(3):
            await site.cycle()
        assert (values(site.fleet), codes(site.fleet), site.fake.get(200)) == (RIGHT, set(), [20])


@in_loop
async def test_a_failure_in_the_first_polls_does_not_pass_for_a_point_that_it_lacks(site):
    async with site(cycles=0) as site:
        site.fail(4, covering(100))
        for _ in range(3):
            await site.cycle()
            assert site.quality("charge_limit_kw") is Quality.STALE
        for _ in range(4):  # some devices do answer so for a register that they lack
            await site.cycle()
        assert site.quality("charge_limit_kw") is Quality.MISSING


def battery():
    fake = sunspec(inverter(), model(802, **PACK), model(704, WSet_SF=0))
    return fake, 40_002 + 68 + 52  # and where model 802 is


@pytest.mark.parametrize("offset", [0, 46], ids=["header", "limit"])
@pytest.mark.parametrize("code", [2, 4])
@in_loop
async def test_sunspec_models_that_fail_while_they_are_found_again_are_not_lost(site, code, offset):
    fake, address = battery()
    async with site(fake, "sunspec") as site:
        right = values(site.fleet)
        site.fail(6)
        while not codes(site.fleet):
            await site.cycle()
        site.fail(code, covering(address + offset))
        for _ in range(10):
            await site.cycle()
            assert site.quality("discharge_limit_kw") is not Quality.MISSING
            assert site.fleet.writable() == {"unit": {"power_setpoint_kw"}}
        assert site.fleet.readings()["unit"]["frequency_hz"].age_s == 0
        site.fail(None)
        await site.cycle()
        assert values(site.fleet) == right


@pytest.mark.parametrize("offset", [0, 46], ids=["header", "limit"])
@in_loop
async def test_sunspec_models_are_not_chosen_while_the_device_fails(site, offset):
    fake, address = battery()
    async with site(fake, "sunspec", cycles=0) as site:
        site.fail(4, covering(address + offset))
        await site.cycle()
        assert site.quality("discharge_limit_kw") is Quality.STALE
        site.fail(None)
        await site.cycle()
        assert values(site.fleet)["discharge_limit_kw"] == 40


@pytest.mark.parametrize("answer", [2, 4, 6, time_out])
@in_loop
async def test_a_write_that_fails_once_is_sent_in_the_next_cycle(site, answer):
    async with site() as site:
        for kw in range(21, 26):
            site.fail(answer, lambda request: request.words)
            await site.cycle(kw)
            assert not codes(site.fleet)
            site.fail(None)
            await site.cycle(kw)
            assert site.fake.get(200) == [kw]


@in_loop
async def test_a_device_that_is_busy_for_a_few_writes_has_refused_nothing(site):
    async with site() as site:
        site.fail(6, lambda request: request.words)
        for _ in range(5):
            await site.cycle(21)
            assert not codes(site.fleet)
        site.fail(None)
        await site.cycle(21)
        await site.cycle(21)
        assert site.fake.get(200) == [21]


@in_loop
async def test_a_write_that_is_always_refused_is_a_problem_and_is_not_hammered(site):
    async with site() as site:
        site.fail(3, lambda request: request.words)
        assert sum([(await site.cycle(21)).count((6, 200, 1)) for _ in range(4)]) == 3
        assert codes(site.fleet) == {("unit", "write_refused")}


@in_loop
async def test_writes_in_a_burst_of_failures_are_no_problem_and_follow_it(site):
    async with site() as site:
        site.fail(4)
        for _ in range(4):
            await site.cycle(21)
            assert not codes(site.fleet)
        site.fail(None)
        await site.cycle(21)
        assert site.fake.get(200) == [21]


@in_loop
async def test_a_burst_of_refused_read_backs_does_not_end_the_checks(site):
    async with site(cycles=4) as site:
        site.fail(4, covering(200))
        for _ in range(8):
            await site.cycle()
            assert not codes(site.fleet)
        site.fail(None)
        for _ in range(20):
            site.fake.put(200, [7])
            await site.cycle()
        assert codes(site.fleet) == {("unit", "not_obeying")}


@in_loop
async def test_values_that_are_sent_on_change_last_their_age_when_the_broker_drops_out(
    tmp_path, broker, clock
):
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/abc", "victron-gx", max_age_s=10)) as fleet:
            await until(fleet, lambda: peer.heard("R/abc/keepalive"))
            peer.send("N/abc/system/0/Dc/Battery/Power", '{"value": -3000}')
            await until(fleet, lambda: values(fleet)["power_kw"] == 3)
            (bridge,) = fleet._bridges
            bridge.connection._client.socket().shutdown(2)
            await until(fleet, lambda: bridge.connection.session == 2)
            for soc_pct, power_kw in ((50, 3), (51, None)):  # a change may have been missed meanwhile
                clock.now += 6

                def heard(soc_pct=soc_pct):
                    peer.send("N/abc/system/0/Dc/Battery/Soc", f'{{"value": {soc_pct}}}')
                    return values(fleet)["soc_pct"] == soc_pct

                await until(fleet, heard)
                assert values(fleet)["power_kw"] == power_kw
