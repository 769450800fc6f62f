import gzip
import json
import math
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.history import Archive, Cycle, Event, History, UnitRecord, recorder
from drivers.errors import InputError
from tests.history.samples import DAY, EVER, T0, codes, cycle, powers, running, site, store
from tests.support import wait_for


def test_a_cycle_comes_back_as_it_went_in(tmp_path):
    blob = '{\n"name": "Ø"\n}'.encode()
    store(tmp_path, [cycle(0, readings={"a": 0.1 + 0.2, "b": None, "c": math.nan, "d": True}, replay=blob)])
    unit = UnitRecord({"a": 0.1 + 0.2, "b": None, "c": None, "d": 1.0}, {"power_limit_kw": 50}, "free")
    assert list(Archive(tmp_path).cycles(*EVER)) == [
        Cycle(T0, 1000, "island", {"pv": unit}, {"cycle_ms": 2}, blob)
    ]


def test_a_batch_is_gzipped_json_lines(tmp_path):
    store(tmp_path, [cycle(7, replay=b'{"x":1}')])
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db:
        ((data,),) = db.execute("SELECT data FROM batches")
    head, replay = map(json.loads, gzip.decompress(data).splitlines())
    assert (head["units"]["pv"]["readings"], replay) == ({"power_kw": 7}, {"x": 1})


def test_ranges_and_the_cycle_at_a_time(tmp_path):
    store(tmp_path, [cycle(n, T0 + n * 0.02) for n in range(100)] + [cycle(100, T0 + DAY)])
    archive = Archive(tmp_path)
    assert powers(archive.cycles(T0 + 0.5, T0 + 0.55)) == [25, 26, 27]
    assert powers(archive.cycle_at(T0 + at) for at in (0, 0.51, DAY - 1, 2 * DAY)) == [0, 25, 99, 100]
    assert archive.cycle_at(T0 - 1) is None


def test_times_that_repeat_are_all_kept(tmp_path):
    store(tmp_path, [cycle(n, T0 + n % 3) for n in range(6)])
    archive = Archive(tmp_path)
    assert powers(archive.cycles(*EVER)) == [0, 1, 2, 3, 4, 5]
    assert powers([archive.cycle_at(T0 + 1)]) == [4]


@pytest.mark.parametrize("invalid", [None, 12.0, math.nan])
def test_what_happens_before_the_clock_is_valid_is_dated_later_even_after_a_restart(tmp_path, invalid):
    with running(site(), tmp_path) as history:
        for n in range(900):
            history.record(cycle(n, invalid))
        history.note(invalid, "start", "", {})
    archive = Archive(tmp_path)
    assert (list(archive.cycles(*EVER)), list(archive.means(*EVER, 60)), archive.events(*EVER)) == (
        [],
        [],
        [],
    )
    with running(site(), tmp_path) as history:
        history.record(cycle(900))
        wait_for(lambda: len(list(archive.cycles(*EVER))) == 901, "the cycles to be dated")
    assert [c.time_s - T0 for c in archive.cycles(*EVER)] == list(range(901))
    assert powers(archive.cycles(T0 + 500, T0 + 502)) == [500, 501]
    assert [m.cycles for m in archive.means(*EVER, 900)] == [900, 1]
    assert T0 <= archive.events(*EVER)[0].time_s < T0 + 900


def test_the_monotonic_clock_of_another_boot_dates_nothing(tmp_path, monkeypatch):
    store(tmp_path, [cycle(0, None)])
    monkeypatch.setattr(recorder, "boot_id", lambda: "the next")
    store(tmp_path, [cycle(1)])
    assert powers(Archive(tmp_path).cycles(*EVER)) == [1]


def test_events_and_blobs(tmp_path):
    with running(site(), tmp_path) as history:
        history.note(T0, "alarm", "pv", {"code": "silent"})
        history.note(T0 + 1, "override", "pv'; --", {"author": "Åse", "kw": [1, None]})
        history.keep("abc", b"\0plan")
        history.keep("abc", b"\0plan")
    archive = Archive(tmp_path)
    override = Event(T0 + 1, "override", "pv'; --", {"author": "Åse", "kw": [1, None]})
    assert archive.events(*EVER, kind="override") == [override]
    assert archive.events(T0, T0 + 1) == [Event(T0, "alarm", "pv", {"code": "silent"})]
    assert (archive.blob("abc"), archive.blob("other")) == (b"\0plan", None)


def test_means_leave_out_the_unknown_and_give_the_share_of_each_reason(tmp_path):
    readings = [({"a": 1, "b": None}, "free"), ({"a": None}, "free"), ({"a": 4}, "free"), ({}, "curtailed")]
    store(tmp_path, [cycle(n, readings=values, reason=why) for n, (values, why) in enumerate(readings)])
    (means,) = Archive(tmp_path).means(T0 + 10, T0 + 20, 60)
    assert (means.start_s, means.cycles, means.modes, means.health) == (T0, 4, {"island": 1}, {"cycle_ms": 2})
    assert means.units["pv"].readings == {"a": 2.5}
    assert means.units["pv"].setpoints == {"power_limit_kw": 50}
    assert means.units["pv"].reasons == {"free": 0.75, "curtailed": 0.25}


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 4000), min_size=1, max_size=80), st.sampled_from([1, 7, 60, 90, 600, 1200, 3600])
)
def test_means_are_those_of_the_cycles_whatever_the_clock_does(tmp_path_factory, times, step_s):
    folder, expected = tmp_path_factory.mktemp("state"), {}
    store(folder, [cycle(n, T0 + at) for n, at in enumerate(times)])
    for n, at in enumerate(times):
        expected.setdefault((T0 + at) // step_s * step_s, []).append(n)
    found = [(m.start_s, m.units["pv"].readings["power_kw"]) for m in Archive(folder).means(*EVER, step_s)]
    assert found == [(start, sum(values) / len(values)) for start, values in sorted(expected.items())]


def test_a_stuck_writer_holds_up_no_cycle_and_the_queue_is_bounded(tmp_path):
    stuck, release = threading.Event(), threading.Event()
    with running(site(), tmp_path) as history:
        history.record(replace(cycle(0), replay=lambda: (stuck.set(), release.wait(), b"{}")[2]))
        wait_for(stuck.is_set, "the writer to stick")
        for n in range(1, 2501):
            history.record(cycle(n))
        assert history.counts()["lost"] == 500
        release.set()
        wait_for(lambda: codes(history) == ["history_dropping"], "the loss to show")
    assert powers(Archive(tmp_path).cycles(*EVER)) == [0, *range(501, 2501)]


def test_a_faulty_record_costs_only_itself(tmp_path, caplog):
    with running(site(), tmp_path) as history:
        history.record(replace(cycle(0), replay=lambda: 1 / 0))
        history.record(cycle(1, readings={"power_kw": "high"}))
        history.record(cycle(2))
        history.note(T0, "alarm", "half a pair \ud800", {})
    assert powers(Archive(tmp_path).cycles(*EVER)) == [0, 2]
    assert len(caplog.records) == 1


def test_a_reader_sees_an_unbroken_record_while_it_is_written(tmp_path):
    archive = Archive(tmp_path)
    with running(site(), tmp_path) as history:
        for last in range(100, 2000, 100):
            for n in range(last - 100, last):
                history.record(cycle(n))

            def caught_up(last=last):
                seen = powers(archive.cycles(*EVER))
                assert seen == list(range(len(seen)))
                assert len(seen) <= sum(m.cycles for m in archive.means(*EVER, 300)) <= last
                return len(seen) == last

            wait_for(caught_up, "the cycles")


def test_a_folder_without_a_history_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no history"):
        Archive(tmp_path).events(*EVER)
    History(site(), tmp_path).close(0)
    assert list(tmp_path.iterdir()) == []
