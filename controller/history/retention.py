"""Thins the record by age and bounds its size. Each call does one small piece, and says if it did.

Means are made as cycles arrive, so thinning is only deleting. Age is counted in days on which
something was recorded: a clock that jumps ten years ahead costs one day, not the whole record.
"""

import sqlite3
from dataclasses import dataclass
from typing import Self

from controller.history.batches import decode, unpack
from controller.history.rollups import MINUTE_S, QUARTER_S
from controller.history.store import LOG_BYTES, PAGE_BYTES, mark, number
from controller.site.tables import Retention

DAY_S = 86_400
ROWS_AT_ONCE = 100
SPARE_PAGES = 1000


@dataclass(frozen=True, slots=True)
class Horizons:
    """The times before which each kind of record goes."""

    cycles_s: int
    minutes_s: int
    quarters_s: int

    @classmethod
    def of(cls, db: sqlite3.Connection, keep: Retention) -> Self:
        query = f"SELECT DISTINCT start_s / {DAY_S} FROM means WHERE step_s = {QUARTER_S} ORDER BY 1 DESC"
        days = [day for (day,) in db.execute(query)]
        ages = (keep.cycle_days, keep.minute_days, keep.quarter_hour_days)
        return cls(*(days[age] * DAY_S if age < len(days) else 0 for age in ages))


def thin(db: sqlite3.Connection, horizons: Horizons) -> bool:
    # Cycles go strictly in the order of recording, whatever the clock did.
    first_kept = number(db, "SELECT id FROM batches WHERE end_s >= ? ORDER BY +id LIMIT 1", horizons.cycles_s)
    return (
        (horizons.cycles_s > 0 and _drop_batches(db, first_kept))
        or _drop_blobs(db)
        or _drop_means(db, MINUTE_S, horizons.minutes_s)
        or _drop_means(db, QUARTER_S, horizons.quarters_s)
        or _drop_events(db, horizons.quarters_s)
        or _give_back_space(db)
    )


def make_room(db: sqlite3.Connection, max_bytes: float) -> bool:
    """At the cap, the oldest cycles go first, then minutes, then quarters of an hour with their events."""
    used = (number(db, "PRAGMA page_count") - number(db, "PRAGMA freelist_count")) * PAGE_BYTES
    if used <= max_bytes - LOG_BYTES - SPARE_PAGES * PAGE_BYTES:
        return _give_back_space(db)
    if _drop_blobs(db) or _drop_batches(db, mark(db, "summed")) or _drop(db, "events", "time_s IS NULL"):
        return True
    newest_s = number(db, "SELECT max(start_s) FROM means WHERE step_s = ?", QUARTER_S)
    if _drop_means(db, MINUTE_S, newest_s - DAY_S):
        return True
    oldest_s = number(db, "SELECT min(start_s) FROM means WHERE step_s = ?", QUARTER_S)
    return _drop_events(db, oldest_s + QUARTER_S) or _drop_means(db, QUARTER_S, oldest_s + 1)


def _drop(db: sqlite3.Connection, table: str, where: str, *values: object) -> bool:
    query = (
        f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE {where} LIMIT {ROWS_AT_ONCE})"
    )
    return db.execute(query, values).rowcount > 0


def _drop_batches(db: sqlite3.Connection, before: int) -> bool:
    # The last summed batch stays, so that no id is used twice.
    return _drop(db, "batches", "id < ? ORDER BY id", min(before, mark(db, "summed")))


def _drop_means(db: sqlite3.Connection, step_s: int, before_s: int) -> bool:
    return _drop(db, "means", "step_s = ? AND start_s < ? ORDER BY start_s", step_s, before_s)


def _drop_events(db: sqlite3.Connection, before_s: int) -> bool:
    return _drop(db, "events", "time_s < ? ORDER BY time_s", before_s)


def _drop_blobs(db: sqlite3.Connection) -> bool:
    """A blob older than every cycle goes, unless it was still in force: the oldest replay names it."""
    query = "SELECT key FROM blobs WHERE batch < (SELECT min(id) FROM batches) ORDER BY batch LIMIT ?"
    keys = [key for (key,) in db.execute(query, (ROWS_AT_ONCE,))]
    if not keys:
        return False
    for (data,) in db.execute("SELECT data FROM batches ORDER BY id LIMIT ?", (ROWS_AT_ONCE,)).fetchall():
        if any(cycle.replay for cycle in decode(data)):
            text = unpack(data)
            unused = [(key,) for key in keys if key.encode() not in text]
            db.executemany("DELETE FROM blobs WHERE key = ?", unused)
            return bool(unused)
    return False


def _give_back_space(db: sqlite3.Connection) -> bool:
    free = number(db, "PRAGMA freelist_count")
    if free <= SPARE_PAGES:
        return False
    for _ in range(ROWS_AT_ONCE):
        db.execute("PRAGMA incremental_vacuum(1)")
    return number(db, "PRAGMA freelist_count") < free
