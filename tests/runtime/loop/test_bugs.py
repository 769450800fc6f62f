"""A bug in one part costs a cycle at most, raises one alarm, and leaves the other parts their turn."""

import asyncio

import pytest

from controller.history import Archive
from controller.runtime.report.record import CycleRecorder
from drivers.channel import Channel
from drivers.fleet import Fleet
from drivers.steering import Steering
from tests.runtime.rig import Gateway, patient_site, until


def bug(*_, **__):
    raise ZeroDivisionError


async def battery_follows(gateway):
    gateway.row["load.demand_kw"] = 30
    battery = gateway.plant.units["battery"]
    await until(lambda: gateway.step_plant(1) or abs(battery.power_kw - 30) < 1, "the battery to follow")


def run(tmp_path, story):
    """Tell `story(gateway, cycles)` while the service runs; `await cycles(n)` waits for so many more."""
    gateway = Gateway(patient_site(tmp_path, "pv battery grid load", control={"interval_s": 0.02}))
    outcomes = []

    async def cycles(count):
        count += len(outcomes)
        await until(lambda: len(outcomes) >= count, "cycles")

    async def live():
        async with gateway.plugged_in():
            with gateway.make_service() as service:
                service.listeners.append(outcomes.append)
                running = asyncio.create_task(service.run(stop := asyncio.Event()))
                try:
                    await cycles(3)
                    await story(gateway, cycles)
                finally:
                    stop.set()
                    await running

    asyncio.run(live())
    assert gateway.raised.count("internal_error") == 1
    return gateway, outcomes


@pytest.mark.parametrize("part", ["listener", "watcher", "record"])
def test_a_lasting_bug_beside_control_costs_no_cycle(tmp_path, monkeypatch, part):
    async def story(gateway, cycles):
        service = gateway.service
        if part == "record":
            monkeypatch.setattr(CycleRecorder, "write", bug)
        else:
            (service.listeners if part == "listener" else service.watchers).insert(0, bug)
        await cycles(3)
        await battery_follows(gateway)
        assert "internal_error" in gateway.alarms and service.healthy

    run(tmp_path, story)


@pytest.mark.parametrize("call", ["poll", "readings", "write", "problems"])
def test_a_lasting_bug_in_the_drivers_is_shown_and_recorded_and_control_returns(tmp_path, monkeypatch, call):
    async def story(gateway, cycles):
        with monkeypatch.context() as broken:
            broken.setattr(Fleet, call, bug)
            await cycles(5)
            assert "internal_error" in gateway.alarms
        await until(lambda: gateway.outcome.snapshot.value("battery", "soc_pct"), "readings")

    gateway, outcomes = run(tmp_path, story)
    assert len(list(Archive(gateway.state_dir).cycles(0, 1e10))) == len(outcomes)


@pytest.mark.parametrize(("part", "call"), [(Channel, "readings"), (Steering, "steer")])
def test_a_lasting_bug_in_one_units_driver_names_it_and_the_others_are_still_steered(
    tmp_path, monkeypatch, part, call
):
    async def story(gateway, cycles):
        def faulty(own, *args):
            return (bug if getattr(own, "channel", own).device.unit == "pv" else sound)(own, *args)

        sound = getattr(part, call)
        monkeypatch.setattr(part, call, faulty)
        await cycles(3)
        await battery_follows(gateway)
        assert ("pv", "internal_error") in {(alarm.unit, alarm.code) for alarm in gateway.outcome.alarms}

    run(tmp_path, story)


def test_a_passing_bug_in_a_driver_costs_one_cycle_and_blinds_none(tmp_path, monkeypatch):
    async def story(_, cycles):
        def once(_):
            monkeypatch.undo()
            bug()

        monkeypatch.setattr(Fleet, "readings", once)
        await cycles(3)

    _, outcomes = run(tmp_path, story)
    assert all(outcome.snapshot.value("battery", "soc_pct") for outcome in outcomes[2:])
