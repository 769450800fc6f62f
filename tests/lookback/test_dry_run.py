"""A site is commissioned in a dry run, and then goes live in the same state folder."""

import csv
import sqlite3
from contextlib import closing

import pytest

from controller import reasons
from controller.history import Archive, History
from controller.planning.past import Past
from simulators.campaign.rig import NOON_S
from tests.lookback.records import at, record, site_file
from tests.rigs import Bench

LIVE_FROM_S = 150


@pytest.fixture(scope="module")
def runs():
    """An operator starts the genset in each. Only in the dry run is the link to the solar inverter lost."""
    dry = Bench("pv battery genset load", dry_run=True)
    dry.order("start", "genset")
    dry.links["pv"].silent = True
    dry.run(LIVE_FROM_S - 1)
    assert dry.told("genset")["run"] and ("pv", "offline") in dry.alarms
    live = Bench("pv battery genset load").set(pv=20)
    live.clock_s = dry.clock_s
    live.run(90)
    live.order("start", "genset")
    live.run(30)
    return dry, live


@pytest.fixture
def history(runs, tmp_path):
    dry, live = runs
    record(dry, tmp_path)
    return record(live, tmp_path)


def check_live(text):
    story, _, events = text.partition("Nearest events")
    assert "dry run" not in story and "would have" not in story and "Alarms standing" not in story
    assert "genset started at 2027-06-25 12:04" in story
    assert "dry run: override set" in events and "dry run: alarm raised: pv" in events


def test_a_live_moment_owes_no_start_or_alarm_to_the_dry_run(history, microgrid):
    text = microgrid("explain", *history, "--at", at(LIVE_FROM_S + 60))
    check_live(text)
    assert f"{at(LIVE_FROM_S)[11:19]} UTC  1 min before  the mode is islanded" in text


def test_a_moment_in_the_dry_run_tells_what_would_have_been(history, microgrid):
    text = microgrid("explain", *history, "--at", at(60))
    assert "This was a dry run" in text and "genset started" not in text
    assert "genset would have run from 2027-06-25 12:00" in text
    assert reasons.OVERRIDE.sentence in text.split("\n\n")[1]
    assert "not sent  run" in text and "  told  " not in text
    assert "Alarms standing\n  pv: does not answer" in text


def test_the_two_are_told_apart_when_only_means_are_left(runs, history, microgrid, tmp_path):
    summing = History(runs[1].site, tmp_path)
    summing.start()
    summing.prune()
    summing.close(60)
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db, db:
        db.execute("DELETE FROM batches")
    explain = ["explain", site_file(runs[1].site, tmp_path / "site.toml"), *history, "--at"]
    assert "This was a dry run" in microgrid(*explain, at(60))
    assert "Part of this was a dry run" in microgrid(*explain, at(LIVE_FROM_S))
    check_live(microgrid(*explain, at(LIVE_FROM_S + 60)))


def test_replay_counts_the_dry_runs_cycles(history, microgrid):
    assert "149 of the cycles are from a dry run" in microgrid("replay", *history)
    assert "dry run" not in microgrid("replay", *history, "--from", at(LIVE_FROM_S))


def test_the_table_marks_each_row(history, microgrid):
    rows = csv.DictReader(microgrid("export", *history, "--step-s", 60).splitlines())
    assert [row["dry_run"] for row in rows] == ["1", "1", "0.5", "0", "0"]


def test_what_a_dry_run_would_have_curtailed_is_known_in_full(tmp_path, microgrid):
    bench = Bench("pv grid load", dry_run=True, sparse=True).set(pv=80)
    bench.run(30)
    assert bench.reason("pv") == reasons.CURTAILED
    rows = list(
        csv.DictReader(
            microgrid("export", *record(bench, tmp_path), "--series", "--price-per-kwh", 1).splitlines()
        )
    )
    assert (float(rows[-1]["pv.available_kw"]), rows[-1]["estimated"]) == (
        pytest.approx(80, abs=2),
        "grid.price_per_kwh",
    )
    past = Past(bench.site, Archive(tmp_path))
    past.catch_up(NOON_S + 900)
    assert past.time_series()["pv.available_kw"].values == pytest.approx([80], rel=0.1)


def test_events_stored_without_the_mark_are_still_told(history, microgrid, tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db, db:
        db.execute("UPDATE events SET data = json_remove(data, '$.dry_run')")
    assert "Alarms standing\n  pv: does not answer" in microgrid("explain", *history, "--at", at(60))
    assert "genset started at 2027-06-25 12:04" in microgrid(
        "explain", *history, "--at", at(LIVE_FROM_S + 60)
    )
