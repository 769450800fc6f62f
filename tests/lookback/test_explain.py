import sqlite3
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.history import History
from controller.lookback.words import moment_s, tell_points
from controller.runtime.state.folder import default_state_dir
from tests.lookback.records import at, record, site_file
from tests.rigs import Bench


def section(text, heading):
    return next(part for part in text.split("\n\n") if part.startswith(heading))


@pytest.mark.parametrize("offset_s", [-20, 0, 50])
def test_it_tells_why_the_genset_started(night, microgrid, offset_s):
    start = section(
        microgrid("explain", *night.history, "--at", at(night.started_s + offset_s)), "genset started"
    )
    assert at(night.started_s)[11:19] in start
    assert "(min_soc_pct = 20)" in start
    assert "once running: covering the deficit" in start


def test_it_tells_readings_decisions_overrides_and_alarms(night, microgrid):
    text = microgrid("explain", *night.history, "--at", at(night.started_s + 90))
    assert "told  run, 25.0 kW\n  why   set by an operator" in section(text, "genset\n")
    assert "power unknown (stale)" in section(text, "pv\n")
    assert section(text, "Overrides in force").endswith("hold genset at 25 kW, by operator")
    assert section(text, "Alarms standing").endswith("pv: does not answer")
    assert "later" in next(line for line in text.splitlines() if "override expired" in line)


def test_a_doubt_stands_beside_the_point_that_it_concerns():
    told = tell_points({"soh_pct": None, "energy_total_kwh": 12.345}, {"soh_pct": "missing"})
    assert told == "health unknown (missing), energy total 12.3 kWh"


def test_it_names_the_figure_of_a_limit_that_a_device_reported(tmp_path, microgrid):
    bench = Bench("pv battery grid load").set(pv=100)
    bench.links["battery"].lies["charge_limit_kw"] = 7
    bench.run(20)
    text = microgrid("explain", *record(bench, tmp_path), "--at", at(20))
    assert "at the BMS charge limit (charge_limit_kw = 7)" in section(text, "battery\n")


def test_a_time_without_cycles_is_not_passed_off_as_one(night, microgrid):
    later = microgrid("explain", *night.history, "--at", at(night.clock_s + 3 * 3600))
    assert later.startswith("Nothing was recorded at") and "3 h before" in later
    assert "holds nothing for" in microgrid("explain", *night.history, "--at", at(0), status=2)


def test_when_only_means_are_left_it_tells_those(night, microgrid, tmp_path):
    history = record(night, tmp_path)
    summing = History(night.site, tmp_path)
    summing.start()
    summing.prune()
    summing.close(60)
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db, db:
        db.execute("DELETE FROM batches")
    path = site_file(night.site, tmp_path / "site.toml")
    text = microgrid("explain", path, *history, "--at", at(night.started_s))
    assert "these are means" in text and "% of the time" in section(text, "genset\n")
    assert "no single cycles" in microgrid("replay", path, *history, status=2)
    assert len(microgrid("export", path, *history, "--step-s", 60).splitlines()) == 2 + night.clock_s // 60


def test_the_site_file_alone_finds_the_history(night, microgrid, tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    path = site_file(night.site, tmp_path / "site.toml")
    assert "holds no history" in microgrid("explain", path, status=2)
    record(night, default_state_dir(night.site))
    assert "islanded, under load_following" in microgrid("explain", path, "--at", at(10))
    assert "name the site file" in microgrid("explain", status=2)
    assert "--at: 'soon' is not a time" in microgrid("explain", path, "--at", "soon", status=2)


@pytest.mark.parametrize(
    ("now", "text", "right"),
    [
        ("2027-06-25T08:00+02:00", "3:12", "2027-06-25T03:12+02:00"),
        ("2027-06-25T01:00+02:00", "03:12:05", "2027-06-24T03:12:05+02:00"),
        ("2027-03-28T08:00+02:00", "23:00", "2027-03-27T23:00+01:00"),
    ],
)
def test_a_time_of_day_is_the_last_one_on_the_sites_clock(now, text, right):
    now_s, right_s = (datetime.fromisoformat(each).timestamp() for each in (now, right))
    assert moment_s(text, ZoneInfo("Europe/Oslo"), now_s) == right_s
