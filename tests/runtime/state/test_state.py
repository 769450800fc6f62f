"""The state folder through the real service: what is kept, how often it is written, and damage."""

import asyncio
import json
import os
import shutil
import threading
from pathlib import Path

import pytest

from controller.app.logs import background_logging
from controller.dispatch.memory import Phase
from controller.history import Archive, history
from controller.runtime.overrides import make_order
from controller.runtime.state.store import StateStore
from tests.disks import small_disk
from tests.runtime.rig import Clocks, Gateway, patient_site, until

RELEASED = Path(__file__).with_name("state-format-1.json")  # as it was first released: never change it
GENSET = {"start_soc_pct": 30, "stop_soc_pct": 31, "min_run_s": 600, "min_off_s": 300}


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "TICK_S", 0.005)  # to keep up with the time that is skipped
    path = patient_site(tmp_path, "battery genset load", control={"interval_s": 1}, genset=GENSET)
    with Clocks() as clocks:
        yield Gateway(path, clocks)


def live(gateway, story):
    async def plugged_in():
        async with gateway.plugged_in(), gateway.started() as service:
            await story(service)

    asyncio.run(plugged_in())


def phase(gateway):
    return gateway.outcome.memory_after.machines["genset"].phase


def told_to_run(gateway):
    return gateway.plant.units["genset"].commands.get("run")


def test_the_first_released_state_file_still_opens(tmp_path):
    shutil.copy(RELEASED, tmp_path / "state.json")
    state_store = StateStore(tmp_path, dry_run=False)
    found = state_store.found
    assert not state_store.problems(found.at_s)
    genset, cell = found.memory.machines["genset"], found.memory.machines["fuel_cell"]
    assert (genset.phase, genset.started_s, genset.stopped_s, genset.run_s) == (Phase.OFF, 900, 4500, 3600)
    assert (cell.phase, cell.failures) == (Phase.LOCKED_OUT, 3)
    assert found.memory.loads["load"].shed and found.memory.empty == {"battery"}
    assert [(o.action, o.unit, o.value, o.until_s) for o in found.orders] == [
        ("reserve", "battery", 60, 9000)
    ]
    assert [(a.unit, a.code, a.acknowledged_by) for a in found.alarms] == [
        ("fuel_cell", "locked_out", "operator")
    ]
    assert found.counters["pv"]["energy_kwh"].total_kwh == 12.5
    assert state_store.clock.peek().clock_s >= found.at_s == 4600


def with_state(**state):
    return json.dumps({"format": 1, "state": state})


@pytest.mark.parametrize(
    "content",
    [
        "",
        RELEASED.read_text()[:300],
        "\0" * 4096,
        "[]",
        with_state(memory={"machines": {"genset": {"phase": "asleep"}}}),
        with_state(orders=7),
        with_state(at_s=float("nan")),
    ],
    ids=["empty", "cut", "zeros", "a list", "unknown phase", "wrong type", "no clock"],
)
def test_a_damaged_state_is_set_aside_and_a_running_genset_is_taken_as_found(gateway, content):
    gateway.state_dir.mkdir()
    (gateway.state_dir / "state.json").write_text(content)
    gateway.plant.write("genset", "run", 1)
    gateway.step_plant(5)

    async def story(_):
        await gateway.cycles(20)
        assert gateway.raised == ["state_damaged"]
        assert phase(gateway) is Phase.RUNNING and gateway.plant.units["genset"].starts == 1

    live(gateway, story)
    assert (gateway.state_dir / "state.json.damaged-1").read_text() == content
    assert StateStore(gateway.state_dir, dry_run=False).found.memory.machines["genset"].phase is Phase.RUNNING


@pytest.mark.parametrize(("saved", "timer"), [("starting", "started_s"), ("stopping", "stopped_s")])
def test_a_switch_that_was_saved_but_never_sent_is_timed_from_when_it_is(gateway, saved, timer):
    gateway.state_dir.mkdir()
    state = with_state(memory={"machines": {"genset": {"phase": saved, timer: 0}}}, at_s=1000)
    (gateway.state_dir / "state.json").write_text(state)
    gateway.plant.units["battery"].soc_pct = 29
    gateway.plant.write("genset", "run", saved == "stopping")
    gateway.step_plant(5)

    async def story(_):
        await gateway.cycles(20)
        assert told_to_run(gateway) == (saved == "starting")
        assert getattr(gateway.outcome.memory_after.machines["genset"], timer) >= 1000
        assert phase(gateway) is (Phase.RUNNING if saved == "starting" else Phase.OFF)

    live(gateway, story)


def test_a_start_and_a_stop_are_on_disk_before_they_are_sent_and_a_hung_card_stops_neither(
    gateway, monkeypatch
):
    card, fsync, on_disk, write = threading.Event(), os.fsync, [], gateway.plant.write
    monkeypatch.setattr(os, "fsync", lambda handle: card.wait(60) and fsync(handle))

    def written(unit, point, value):
        if (unit, point) == ("genset", "run") and value != (told_to_run(gateway) or 0):
            state = json.loads((gateway.state_dir / "state.json").read_text())["state"]
            on_disk.append(state["memory"]["machines"]["genset"]["phase"])
        write(unit, point, value)

    async def switch(soc_pct, to, *, hung):
        gateway.clocks.skip(600)
        await gateway.cycles(3)
        gateway.plant.units["battery"].soc_pct = soc_pct
        await asyncio.to_thread(gateway.service._state_store.wait, 60)
        card.clear()
        await gateway.cycle_until(lambda: phase(gateway) is to, to)
        if hung:
            await gateway.cycle_until(lambda: told_to_run(gateway), "the start", most=20)
        card.set()
        await asyncio.to_thread(gateway.service._state_store.wait, 60)
        await gateway.cycles(10)

    async def story(_):
        await gateway.cycles(3)
        await switch(29, Phase.STARTING, hung=False)
        await switch(32, Phase.STOPPING, hung=False)
        await switch(29, Phase.STARTING, hung=True)

    card.set()
    gateway.plant.write = written
    live(gateway, story)
    assert on_disk == ["starting", "stopping", "off"]


@pytest.mark.parametrize("metered", [False, True])
def test_steady_running_flushes_less_than_once_a_minute_and_rewrites_nothing_unchanged(
    gateway, monkeypatch, metered
):
    minutes, flushes, fsync = 6, [], os.fsync
    if metered:  # its total changes in every cycle
        profile = gateway.path.parent / "profiles" / "feeder.toml"
        counter = 'energy_kwh = { address = 2, table = "input", type = "float32" }'
        profile.write_text(profile.read_text().replace("[read]", f"[read]\n{counter}"))
        gateway = Gateway(gateway.path, gateway.clocks)

    def checkpoints():
        """SQLite counts them in its log's header, and flushes three times for each."""
        return int.from_bytes((gateway.state_dir / "history.sqlite-wal").read_bytes()[12:16])

    async def story(service):
        await gateway.cycles(130)
        await asyncio.to_thread(service._state_store.wait, 60)
        monkeypatch.setattr(os, "fsync", lambda handle: flushes.append(handle) or fsync(handle))
        before = checkpoints()
        await gateway.cycles(60 * minutes)
        assert len(flushes) + 3 * (checkpoints() - before) <= minutes
        assert bool(flushes) == metered

    live(gateway, story)


@pytest.fixture
def card(gateway):
    """The state folder as a small file system of its own, and a way to fill it."""
    with small_disk(gateway.state_dir) as fill:
        yield fill


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_full_card_is_alarmed_and_control_goes_on_and_writing_resumes(gateway, card, capfd, from_the_start):
    state, count = gateway.state_dir / "state.json", 0

    async def cycle_until(condition, what):
        nonlocal count
        for _ in range(2000):
            await gateway.cycles()
            await asyncio.sleep(0.02)  # the threads that write take real time
            count += 1
            if condition():
                return
        raise AssertionError(what)

    async def story(service):
        if not from_the_start:
            await cycle_until(state.exists, "a first save")
            await asyncio.to_thread(service._state_store.wait, 60)
            card()
        service.cycle.submit(
            make_order(gateway.site, "start", "genset", None, "me", service.clock.peek().clock_s, 1e5)
        )
        await cycle_until(lambda: "history_unwritable" in gateway.alarms, "the alarm")
        await cycle_until(lambda: phase(gateway) is Phase.RUNNING and count > 40, "the genset")
        assert state.exists() != from_the_start  # no room could be kept

        (gateway.state_dir / "filler").unlink()
        await until(lambda: state.exists() and '"running"' in state.read_text(), "a save")
        await cycle_until(lambda: not gateway.alarms, "the alarm to clear")

    if from_the_start:
        card()
    with background_logging():
        live(gateway, story)
    assert sorted(gateway.raised) == ["history_unwritable"] + ["state_unwritable"] * from_the_start
    assert capfd.readouterr().err.count("cannot be written") == 2 * len(gateway.raised)  # raised, and cleared
    assert len(list(Archive(gateway.state_dir).cycles(0, 1e10))) == count
