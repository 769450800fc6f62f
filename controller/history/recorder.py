"""Gathers cycles, events and blobs, and commits them together. It runs on one background thread."""

import math
import sqlite3
import time
import uuid
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from controller.boot import boot_id
from controller.history.backlog import Backlog
from controller.history.batches import Batch, decode, finite, pack
from controller.history.lines import CycleLines
from controller.history.records import Cycle
from controller.history.rollups import add_to_means
from controller.history.store import mark, number
from controller.site.site import Site

# What is held while the disk takes nothing.
MAX_HELD_BYTES = 4_000_000
MAX_HELD_NOTES = 5000
MAX_HELD_BLOBS = 50


class Note(NamedTuple):
    time_s: float | None
    kind: str
    unit: str
    data: str


class _Sealed(NamedTuple):
    start_s: float | None
    end_s: float | None
    cycles: int
    data: bytes


class Recorder:
    def __init__(self, site: Site, backlog: Backlog) -> None:
        self._site, self._backlog = site, backlog
        self._lines, self._late_lines = CycleLines(site), CycleLines(site)
        self._boot = boot_id() or str(uuid.uuid4())
        self._open = Batch()
        self._sealed: deque[_Sealed] = deque()
        self._sealed_bytes = 0
        self._notes: list[tuple[Note, float | None]] = []
        self._blobs: dict[str, bytes] = {}
        self._in_force: list[
            tuple[str, bytes]
        ] = []  # the first blob and the latest: the site file and the plan
        self._clock_s: float | None = None
        self._time_s: float | None = None
        self._offset_s = math.nan  # from the monotonic clock to Unix time, as first found
        self.lost = 0

    @property
    def crowded(self) -> bool:
        """Whether a commit should come early, before a cap is reached."""
        return (
            self._sealed_bytes > MAX_HELD_BYTES / 2
            or len(self._notes) > MAX_HELD_NOTES / 2
            or len(self._blobs) > MAX_HELD_BLOBS / 2
            or self._backlog.crowded
        )

    @property
    def held_cycles(self) -> int:
        return sum(batch.cycles for batch in self._sealed)

    def add_cycle(self, cycle: Cycle) -> None:
        if not self._open.takes(cycle):
            self._seal()
        self._open.add(cycle)
        self._clock_s, self._time_s = cycle.clock_s, finite(cycle.time_s)
        if math.isnan(self._offset_s) or not self._time_s:
            self._offset_s = cycle.time_s - cycle.clock_s
        if self._site.influxdb and self._time_s:
            self._backlog.add(self._lines(cycle))

    def add_note(self, note: Note) -> None:
        note = Note(note.time_s or self._time_s, _storable(note.kind), _storable(note.unit), note.data)
        self._notes.append((note, self._clock_s))
        if len(self._notes) > MAX_HELD_NOTES:
            del self._notes[0]
            self.lost += 1

    def add_blob(self, key: str, blob: bytes) -> None:
        key, data = _storable(key), pack(blob)
        self._blobs[key], self._in_force[1:] = data, [(key, data)]
        if len(self._blobs) > MAX_HELD_BLOBS:
            del self._blobs[list(self._blobs)[MAX_HELD_BLOBS // 2]]  # the first is the site file
            self.lost += 1

    def commit(self) -> None:
        """Write all that was added. After a `StoreError` it is still held for the next try."""
        self._seal()
        with self._backlog.saving() as db:
            db.executemany(
                "INSERT INTO batches (start_s, end_s, boot, data) VALUES (?, ?, ?, ?)",
                [(b.start_s, b.end_s, None if b.start_s else self._boot, b.data) for b in self._sealed],
            )
            self._write_notes(db)
            following = number(db, "SELECT max(id) FROM batches") + 1
            for key, data in self._in_force:  # a file that has replaced a damaged one may lack them
                if not number(db, "SELECT 1 FROM blobs WHERE key = ?", key):
                    self._blobs.setdefault(key, data)
            db.executemany(
                "INSERT INTO blobs VALUES (?, ?, ?) ON CONFLICT (key) DO UPDATE SET batch = excluded.batch",
                [(key, following, data) for key, data in self._blobs.items()],
            )
        self._sealed.clear()
        self._sealed_bytes, self._notes, self._blobs = 0, [], {}

    def date_a_batch(self) -> bool:
        """Give one batch from before the clock was valid its times, if there is one and they are known."""
        if math.isnan(self._offset_s):
            return False
        with self._backlog.saving() as db:
            query = "SELECT id, data FROM batches WHERE start_s IS NULL AND boot = ? ORDER BY id LIMIT 1"
            if not (row := db.execute(query, (self._boot,)).fetchone()):
                return False
            batch = Batch()
            cycles = [replace(cycle, time_s=cycle.clock_s + self._offset_s) for cycle in decode(row[1])]
            for cycle in cycles:
                batch.add(cycle)
                if self._site.influxdb:
                    self._backlog.add(self._late_lines(cycle))
            db.execute(
                "UPDATE batches SET start_s = ?, end_s = ?, boot = NULL, data = ? WHERE id = ?",
                (batch.start_s, batch.end_s, batch.packed(), row[0]),
            )
            if row[0] <= mark(db, "summed"):
                add_to_means(db, cycles)
        return True

    def _seal(self) -> None:
        batch, self._open = self._open, Batch()
        if batch.entries:
            self._sealed.append(_Sealed(batch.start_s, batch.end_s, len(batch.entries), batch.packed()))
            self._sealed_bytes += len(self._sealed[-1].data)
        while self._sealed_bytes > MAX_HELD_BYTES:
            oldest = self._sealed.popleft()
            self._sealed_bytes -= len(oldest.data)
            self.lost += oldest.cycles

    def _write_notes(self, db: sqlite3.Connection) -> None:
        now_s = time.monotonic() if self._clock_s is None else self._clock_s
        for note, clock_s in self._notes:
            when = (None, None) if note.time_s else (self._boot, now_s if clock_s is None else clock_s)
            query = "INSERT INTO events (time_s, kind, unit, data, boot, clock_s) VALUES (?, ?, ?, ?, ?, ?)"
            db.execute(query, (*note, *when))
        if not math.isnan(self._offset_s):
            db.execute(
                "UPDATE events SET time_s = clock_s + ?, boot = NULL WHERE time_s IS NULL AND boot = ?",
                (self._offset_s, self._boot),
            )


def _storable(text: str) -> str:
    """SQLite refuses half a surrogate pair, which would fail this commit and every later one."""
    return text.encode(errors="replace").decode()
