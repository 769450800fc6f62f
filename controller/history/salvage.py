"""Makes a sound history from what is left of a damaged one, with events that say what is lost."""

import json
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from controller.history.batches import MAX_SPAN_S, decode, to_json, unpack, valid_time
from controller.history.pages import Value, rows_of
from controller.history.rollups import MINUTE_S, QUARTER_S, Rollup
from controller.history.store import PAGE_BYTES, create, number, set_mark

DAMAGE = "damage"  # the kind of those events; each has `text`, `from_s` and `to_s`

_MAX_GAPS_TOLD = 20


class Interrupted(Exception):
    pass


def salvage(damaged: Path, target: Path, interrupted: Callable[[], bool] = lambda: False) -> None:
    """Raises `OSError` or `sqlite3.Error` if `target` cannot be written. The caller flushes or removes it."""
    create(target)
    with closing(sqlite3.connect(target, isolation_level=None)) as db:
        db.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY; BEGIN"
        )
        for row in rows_of(damaged, PAGE_BYTES):
            if interrupted():
                raise Interrupted
            with suppress(ValueError):
                _add(db, *row)
        _mend_means(db)
        _note_losses(db, _close_up_backlog(db))
        db.execute("COMMIT")


def _add(db: sqlite3.Connection, rowid: int, values: list[Value]) -> None:
    """A page does not name its table, but no two tables of format 1 have rows of the same shape."""
    match values:
        case [None, start_s, end_s, str() | None, bytes(data)] if _are_times(start_s, end_s) and unpack(data):
            db.execute("INSERT OR IGNORE INTO batches VALUES (?, ?, ?, ?, ?)", (rowid, *values[1:]))
        case [int(step_s), int(start_s), int(cycles), bytes(data)] if unpack(data):
            _put_means(db, step_s, start_s, cycles, data)
        case [None, time_s, _, _, str(), str(), str(text)] if _are_times(time_s):
            json.loads(text)  # an event has no other check
            db.execute("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", (rowid, *values[1:]))
        case [str(), int(), bytes(data)] if unpack(data):
            db.execute("INSERT OR IGNORE INTO blobs VALUES (?, ?, ?)", values)
        case [None, int(), bytes(data)] if unpack(data):
            db.execute("INSERT OR IGNORE INTO backlog VALUES (?, ?, ?)", (rowid, *values[1:]))


def _are_times(*values: Value) -> bool:
    """Or all undated."""
    return set(values) == {None} or all(isinstance(v, int | float) and valid_time(v) for v in values)


def _put_means(db: sqlite3.Connection, step_s: int, start_s: int, cycles: int, data: bytes) -> None:
    db.execute(
        """INSERT INTO means VALUES (?, ?, ?, ?) ON CONFLICT (step_s, start_s)
        DO UPDATE SET cycles = excluded.cycles, data = excluded.data WHERE excluded.cycles > cycles""",
        (step_s, start_s, cycles, data),
    )


def _mend_means(db: sqlite3.Connection) -> None:
    """Sum again the minutes that are missing or were still growing, and then their quarters of an hour."""
    minutes = f"SELECT start_s FROM means WHERE step_s = {MINUTE_S}"
    wanting = db.execute(
        f"""SELECT CAST(start_s AS INTEGER) / {MINUTE_S} * {MINUTE_S} FROM batches WHERE start_s
        UNION SELECT CAST(end_s AS INTEGER) / {MINUTE_S} * {MINUTE_S} FROM batches WHERE start_s
        EXCEPT {minutes} UNION SELECT * FROM ({minutes} ORDER BY start_s DESC LIMIT 1)"""
    )
    for (start_s,) in wanting.fetchall():
        rollup, query = Rollup(), "SELECT data FROM batches WHERE start_s >= ? AND start_s < ? AND end_s >= ?"
        for (data,) in db.execute(query, (start_s - MAX_SPAN_S, start_s + MINUTE_S, start_s)):
            for cycle in decode(data):
                if start_s <= cycle.time_s < start_s + MINUTE_S:
                    rollup.add(cycle)
        if rollup.cycles:
            _put_means(db, MINUTE_S, start_s, rollup.cycles, rollup.packed())
    short = db.execute(
        f"""SELECT start_s / {QUARTER_S} * {QUARTER_S} AS quarter_s FROM means WHERE step_s = {MINUTE_S}
        GROUP BY 1 HAVING sum(cycles) > coalesce(
            (SELECT cycles FROM means AS q WHERE q.step_s = {QUARTER_S} AND q.start_s = quarter_s), 0
        )"""
    )
    for (start_s,) in short.fetchall():
        rollup, query = Rollup(), "SELECT data FROM means WHERE step_s = ? AND start_s >= ? AND start_s < ?"
        for (data,) in db.execute(query, (MINUTE_S, start_s, start_s + QUARTER_S)):
            rollup.merge(Rollup.unpacked(data))
        _put_means(db, QUARTER_S, start_s, rollup.cycles, rollup.packed())
    set_mark(db, "summed", number(db, "SELECT max(id) FROM batches"))


def _close_up_backlog(db: sqlite3.Connection) -> int:
    """Number the points in one unbroken run again. Returns how many were missing from it."""
    rows = db.execute("SELECT last, points FROM backlog ORDER BY last").fetchall()
    end = rows[0][0] - rows[0][1] if rows else 0
    set_mark(db, "sent", end)
    for last, points in rows:
        if last != (end := min(end + points, last)):
            db.execute("UPDATE backlog SET last = ? WHERE last = ?", (end, last))
    set_mark(db, "backlog_bytes", number(db, "SELECT sum(length(data)) FROM backlog"))
    return int(rows[-1][0] - end) if rows else 0


def _note_losses(db: sqlite3.Connection, lost_points: int) -> None:
    first_s, last_s = db.execute("SELECT min(start_s), max(end_s) FROM batches").fetchone()
    gaps = list(_gaps(db))
    left = (
        f"the cycles that are left run from {_utc(first_s)} to {_utc(last_s)}"
        if last_s
        else "no cycle is left"
    )
    parts = ["the history was found damaged", left]
    losses = {
        "further stretches of cycles": len(gaps[_MAX_GAPS_TOLD:]),
        "events or more": number(db, "SELECT max(id) - min(id) + 1 - count(*) FROM events"),
        "points or more that waited for InfluxDB": lost_points,
    }
    parts += [f"{count:,} {what} are lost" for what, count in losses.items() if count]
    now_s = max(time.time(), last_s or 0)
    notes = [(now_s, 0.0, now_s, "; ".join(parts))] + [
        (from_s, from_s, to_s, f"the cycles between {_utc(from_s)} and {_utc(to_s)} are lost to damage")
        for from_s, to_s in gaps[:_MAX_GAPS_TOLD]
    ]
    for time_s, from_s, to_s, text in notes:
        data = to_json({"text": text, "from_s": from_s, "to_s": to_s})
        query = "INSERT INTO events (time_s, kind, unit, data) VALUES (?, ?, '', ?)"
        if not number(db, "SELECT 1 FROM events WHERE time_s = ? AND data = ?", time_s, data):  # told before
            db.execute(query, (time_s, DAMAGE, data))


def _gaps(db: sqlite3.Connection) -> Iterator[tuple[float, float]]:
    """Batches are numbered without a break, and only the oldest are ever deleted."""
    before, end_s = None, None
    for batch, start_s, ends_s in db.execute("SELECT id, start_s, end_s FROM batches ORDER BY id"):
        if before != batch - 1 and start_s and end_s:
            yield min(end_s, start_s), max(end_s, start_s)
        before, end_s = batch, ends_s


def _utc(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
