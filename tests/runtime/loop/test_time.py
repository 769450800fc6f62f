"""Clocks that change, step, or start in 1970."""

import asyncio
import time
from datetime import UTC, date, datetime, timedelta
from datetime import time as time_of_day
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from benchmarks import month
from controller.app.launch import COMPANIONS
from controller.history import Archive
from controller.runtime.clock import Anchor, Clock
from controller.runtime.loop.jobs import Daily, Every
from tests.runtime.rig import Clocks, Gateway, patient_site, until

OSLO = ZoneInfo("Europe/Oslo")
TODAY_S = datetime(2027, 6, 1, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("day", "right"),
    [
        (date(2027, 3, 28), ["27 02:30 CET", "28 03:30 CEST", "29 02:30 CEST"]),
        (date(2027, 10, 31), ["30 02:30 CEST", "31 02:30 CEST", "01 02:30 CET"]),
    ],
)
def test_the_daily_job_is_due_once_a_day_across_a_clock_change_whenever_it_is_asked(day, right):
    trigger = Daily(time_of_day(2, 30), OSLO)
    first = datetime.combine(day - timedelta(days=1), time_of_day(), OSLO).astimezone(UTC)
    due = {
        now: trigger.get_next_fire_time(None, now)
        for now in (first + n * timedelta(minutes=5) for n in range(588))
    }
    assert all(moment > now for now, moment in due.items())
    assert [f"{moment.astimezone(OSLO):%d %H:%M %Z}" for moment in sorted(set(due.values()))] == right


@pytest.mark.parametrize(
    ("epoch_s", "wall_s", "right_s"),
    [
        (TODAY_S - 1100, TODAY_S, 1100),
        (TODAY_S - 1100, 60, 500),
        (None, TODAY_S, 500),
        (TODAY_S, TODAY_S, 500),
    ],
    ids=["dated", "1970 now", "1970 then", "set back"],
)
def test_after_a_reboot_the_steady_clock_adds_the_time_away_only_if_that_is_known(epoch_s, wall_s, right_s):
    with Clocks() as clocks:
        clocks.set_wall(wall_s)
        assert Clock(Anchor("another boot", 1e6, epoch_s), 500).peek().clock_s == pytest.approx(
            right_s, abs=30
        )


def test_a_step_that_no_cycle_has_seen_is_not_saved_as_fifty_years_away():
    with Clocks() as clocks:
        clocks.set_wall(60)
        clock = Clock()
        clocks.set_wall(TODAY_S)
        assert clock.anchor.epoch_s is None
        assert clock.tick().stepped_s > 0 and clock.anchor.epoch_s == pytest.approx(TODAY_S, abs=30)


def test_a_boot_in_1970_and_steps_both_ways_disturb_no_cycle_timer_or_job(tmp_path):
    genset = {"start_soc_pct": 30, "stop_soc_pct": 31, "min_run_s": 1800}
    keys = {"control": {"interval_s": 0.05, "confirm_s": 0}, "battery": {"initial_soc_pct": 29}}
    path = patient_site(tmp_path, "battery genset load", genset=genset, **keys)
    outcomes, beats, nightly = [], [], []

    async def goes_on(gateway):
        cycles, jobs = len(outcomes) + 10, len(beats) + 3
        gateway.step_plant(5)
        await until(lambda: len(outcomes) > cycles and len(beats) > jobs, "cycles and jobs")

    async def live(clocks):
        clocks.set_wall(5)
        gateway, stop = Gateway(path), asyncio.Event()
        async with gateway.plugged_in():
            with gateway.make_service() as service:
                service.listeners.append(outcomes.append)
                service.jobs.add("beat", lambda: beats.append(None), Every(0.05))
                service.jobs.add("nightly", lambda: nightly.append(None), Daily(time_of_day(2, 30), UTC))
                running = asyncio.create_task(service.run(stop))
                await goes_on(gateway)
                await goes_on(gateway)
                gateway.plant.units["battery"].soc_pct = 32  # now only its run timer keeps the genset on
                for time_s in (TODAY_S, TODAY_S - 3600):
                    clocks.set_wall(time_s)
                    await goes_on(gateway)
                stop.set()
                await running
        return gateway

    began_s = time.monotonic()
    with Clocks() as clocks:
        gateway = asyncio.run(live(clocks))
    lasted_s, snapshots = time.monotonic() - began_s, [outcome.snapshot for outcome in outcomes]
    assert len(outcomes) <= lasted_s / 0.05 + 1, "a burst"
    assert all(0 < after.clock_s - before.clock_s < lasted_s for before, after in pairwise(snapshots))
    assert snapshots[-1].readings["battery"]["soc_pct"].age_s < lasted_s
    assert len({outcome.memory_after.machines["genset"].started_s for outcome in outcomes[5:]}) == 1
    assert outcomes[-1].setpoints["genset"]["run"] == 1
    assert len(nightly) <= 1, "one for each night since 1970"

    assert snapshots[0].time_s is None and gateway.raised.count("clock_unset") == 1
    assert "clock_unset" not in gateway.alarms
    archive = Archive(gateway.state_dir)
    assert len(list(archive.cycles(TODAY_S - 3600, TODAY_S + lasted_s))) == len(outcomes)
    assert not archive.events(0, TODAY_S - 3600)
    steps_s = [event.data["stepped_s"] for event in archive.events(0, 2 * TODAY_S, "clock")]
    assert steps_s == pytest.approx([TODAY_S, -3600], abs=lasted_s + 6)


def test_plans_wait_for_a_valid_clock_and_each_step_brings_a_new_one(tmp_path):
    tables = {"planning": {"tariff": month.TARIFF, "time_limit_s": 300}}
    control = {"strategy": "predictive", "interval_s": 300}
    path, made_s = patient_site(tmp_path, "battery grid load", tables=tables, control=control), []

    async def live(clocks):
        clocks.set_wall(5)
        gateway = Gateway(path, clocks, COMPANIONS)
        service = gateway.make_service()
        service.jobs = month.Driven()
        async with gateway.plugged_in(), gateway.started(service):
            for time_s in (5, TODAY_S, TODAY_S - 3600):
                clocks.set_wall(time_s - 300)
                await gateway.cycles()
                await service.jobs.run("feeds")
                await service.jobs.run("plan")
                made_s.append(service.cycle.plan and service.cycle.plan.made_s)

    with Clocks() as clocks, month.solving_one_in(1000):
        asyncio.run(live(clocks))
    assert made_s == pytest.approx([None, TODAY_S, TODAY_S - 3600], abs=60)
