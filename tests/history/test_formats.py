"""Files of format 1, spelt out. They must stay readable: add migrations, and never edit these."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from controller.history import Archive, Event, History, state
from controller.history import store as sqlite_store
from controller.history.state import StateFile
from drivers.errors import InputError
from tests.history.samples import EVER, T0, cycle, powers, site, store

SCHEMA_1 = """
PRAGMA application_id = 1296519748;
PRAGMA user_version = 1;
CREATE TABLE batches (id INTEGER PRIMARY KEY, start_s REAL, end_s REAL, boot TEXT, data BLOB NOT NULL);
CREATE INDEX batches_by_time ON batches (start_s, end_s);
CREATE TABLE means (
    step_s INTEGER NOT NULL, start_s INTEGER NOT NULL, cycles INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (step_s, start_s)
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time_s REAL, boot TEXT, clock_s REAL,
    kind TEXT NOT NULL, unit TEXT NOT NULL, data TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (time_s);
CREATE TABLE blobs (key TEXT PRIMARY KEY, batch INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX blobs_by_batch ON blobs (batch);
CREATE TABLE backlog (last INTEGER PRIMARY KEY, points INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
"""
BATCH_1 = (
    b'{"time_s":1767225600.0,"clock_s":5.0,"mode":"island","units":{"pv":{"readings":{"power_kw":7.0},'
    b'"setpoints":{},"reason":"free"}},"health":{},"replay_bytes":2}\n{}\n'
)
SUMS_1 = (
    b'{"cycles":4,"modes":{"island":[4,4]},"health":{},'
    b'"units":{"pv":{"readings":{"power_kw":[2,9.0]},"setpoints":{},"reasons":{"free":[4,4]}}}}'
)
STATE_1 = '{"format": 1, "state": {"genset": {"starts": 3}}}\n'


def write_format_1(folder):
    folder.mkdir(exist_ok=True)
    backlog = gzip.compress(b"pv a=1.0 1767225600000000000\npv a=2.0 1767225601000000000")
    with closing(sqlite3.connect(folder / "history.sqlite")) as db, db:
        db.executescript(SCHEMA_1)
        db.execute("INSERT INTO batches VALUES (1, ?, ?, NULL, ?)", (T0, T0, gzip.compress(BATCH_1)))
        db.execute("INSERT INTO means VALUES (900, ?, 4, ?)", (T0 - 900, gzip.compress(SUMS_1)))
        db.execute("INSERT INTO events VALUES (1, ?, NULL, NULL, 'start', '', '{}')", (T0,))
        db.execute("INSERT INTO blobs VALUES ('key', 1, ?)", (gzip.compress(b"site"),))
        db.execute("INSERT INTO backlog VALUES (12, 2, ?)", (backlog,))
        db.execute(
            "INSERT INTO marks VALUES ('summed', 0), ('sent', 11), ('backlog_bytes', ?)", (len(backlog),)
        )


def schema(folder):
    with closing(sqlite3.connect(folder / "history.sqlite")) as db:
        statements = {"".join(sql.split()) for (sql,) in db.execute("SELECT sql FROM sqlite_master") if sql}
        return statements, db.execute("PRAGMA user_version").fetchone()[0]


def test_a_history_of_format_1_is_read_and_carried_on(tmp_path):
    write_format_1(tmp_path)
    history = store(tmp_path, [cycle(9)])
    archive = Archive(tmp_path)
    assert (history.problems(), history.counts()["backlog"]) == ([], 1)
    assert powers(archive.cycles(*EVER)) == [7, 9]
    assert [m.units["pv"].readings["power_kw"] for m in archive.means(*EVER, 900)] == [4.5, 8]
    assert (archive.events(*EVER), archive.blob("key")) == ([Event(T0, "start", "", {})], b"site")
    store(tmp_path / "new", [])
    assert schema(tmp_path) == schema(tmp_path / "new")


@pytest.mark.parametrize(("ending", "applied"), [("", True), ("; SELECT * FROM missing", False)])
def test_a_migration_is_applied_whole_or_not_at_all(tmp_path, monkeypatch, ending, applied):
    store(tmp_path, [cycle(0)])
    before = schema(tmp_path)
    monkeypatch.setattr(
        sqlite_store, "MIGRATIONS", (*sqlite_store.MIGRATIONS, f"CREATE TABLE more (x){ending}")
    )
    store(tmp_path, [])
    assert schema(tmp_path) == ((before[0] | {"CREATETABLEmore(x)"}, before[1] + 1) if applied else before)


def test_a_newer_history_is_refused_and_left_alone(tmp_path):
    store(tmp_path, [cycle(0)])
    with closing(sqlite3.connect(path := tmp_path / "history.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    for use in (History(site(), tmp_path).start, lambda: Archive(tmp_path).blob("key")):
        with pytest.raises(InputError, match=r"history\.sqlite: has format 99"):
            use()
    assert path.read_bytes() == before


def test_a_state_file_of_format_1_is_read_and_migrated(tmp_path, monkeypatch):
    (path := tmp_path / "state.json").write_text(STATE_1)
    assert StateFile(path).load() == {"genset": {"starts": 3}}
    monkeypatch.setattr(state, "MIGRATIONS", (*state.MIGRATIONS, lambda old: {"units": old}))
    assert StateFile(path).load() == {"units": {"genset": {"starts": 3}}}


def test_a_newer_state_file_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "state.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="has format 99"):
        StateFile(path).load()
    assert path.exists()
