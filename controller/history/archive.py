"""Reads the record, from any thread or process, while the controller runs or not."""

import json
import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from controller.history.batches import MAX_SPAN_S, decode, unpack
from controller.history.files import refuse_newer
from controller.history.records import Cycle, Event, Means
from controller.history.store import FILE_NAME, MIGRATIONS, mark, number
from controller.history.sums import MINUTE_S, QUARTER_S, Sums
from drivers.errors import InputError

_OVERLAPS = f"start_s >= :start - {MAX_SPAN_S} AND start_s < :end AND end_s >= :start"

Step = tuple[float, float]  # its start and length


class _Row(NamedTuple):
    """Of the table `means`."""

    step_s: int
    start_s: int
    cycles: int
    data: bytes


class Archive:
    """Ranges take in their start and leave out their end. An unreadable file raises `InputError`."""

    def __init__(self, state_dir: Path | str) -> None:
        self._path = Path(state_dir).absolute() / FILE_NAME

    def cycles(self, start_s: float, end_s: float) -> Iterator[Cycle]:
        """In the order of recording, which is that of time unless the clock stepped back."""
        with self._reading() as db:
            query = f"SELECT id FROM batches INDEXED BY batches_by_time WHERE {_OVERLAPS} ORDER BY id"
            for batch in [batch for (batch,) in db.execute(query, {"start": start_s, "end": end_s})]:
                for (data,) in db.execute("SELECT data FROM batches WHERE id = ?", (batch,)).fetchall():
                    yield from (cycle for cycle in decode(data) if start_s <= cycle.time_s < end_s)

    def cycle_at(self, time_s: float) -> Cycle | None:
        """The last cycle at or before that time, however long before."""
        with self._reading() as db:
            latest_s = number(db, "SELECT max(start_s) FROM batches WHERE start_s <= ?", time_s)
        cycles = self.cycles(latest_s, math.nextafter(time_s, math.inf))
        return max(reversed(list(cycles)), key=lambda cycle: cycle.time_s, default=None)

    def means(self, start_s: float, end_s: float, step_s: float) -> Iterator[Means]:
        """Each step that overlaps the range and has cycles. Steps start at multiples of `step_s`.

        Multiples of 900 s are the quickest, then multiples of 60 s; any other step reads every cycle.
        """
        if not 0 < step_s < math.inf:
            raise ValueError(f"a step of {step_s} s is not positive")
        with self._reading() as db:
            quarters = _quarters(db, start_s - step_s, end_s + step_s)
            pieces = (piece for quarter_s in quarters for piece in _pieces(db, quarter_s, step_s))
            for (from_s, length_s), group in groupby(pieces, key=lambda piece: piece[0]):
                if start_s < from_s + length_s and from_s < end_s:
                    sums = reduce(Sums.merge, (sums for _, sums in group))
                    if sums.cycles:
                        yield sums.means(from_s, length_s)

    def events(self, start_s: float, end_s: float, kind: str | None = None) -> list[Event]:
        with self._reading() as db:
            rows = db.execute(
                """SELECT time_s, kind, unit, data FROM events
                WHERE time_s >= ? AND time_s < ? AND kind = coalesce(?, kind) ORDER BY id""",
                (start_s, end_s, kind),
            )
            return [Event(time_s, kind, unit, json.loads(data)) for time_s, kind, unit, data in rows]

    def blob(self, key: str) -> bytes | None:
        with self._reading() as db:
            row = db.execute("SELECT data FROM blobs WHERE key = ?", (key,)).fetchone()
        return (unpack(row[0]) or None) if row else None

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            if not self._path.exists():
                raise InputError(
                    self._path.parent, "", "holds no history; name the controller's state folder"
                )
            # With the controller stopped there is no log, and a reader may lack the right to make one.
            at_rest = not os.access(self._path.parent, os.W_OK) and not Path(f"{self._path}-wal").exists()
            uri = f"{self._path.as_uri()}?mode=ro&immutable={at_rest:d}"
            with closing(sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)) as db:
                refuse_newer(self._path, found := number(db, "PRAGMA user_version"), len(MIGRATIONS))
                if found < len(MIGRATIONS):
                    raise InputError(self._path, "", "has an older format; run the controller to upgrade it")
                yield db
        except (sqlite3.Error, OSError) as error:
            raise InputError(self._path, "", f"cannot be read: {error}") from None


def _quarters(db: sqlite3.Connection, start_s: float, end_s: float) -> list[int]:
    """The starts of the quarters of an hour that hold cycles, summed or not."""
    rows = db.execute(
        f"""WITH unsummed AS (
            SELECT start_s, end_s FROM batches WHERE id > (SELECT value FROM marks WHERE name = 'summed')
        )
        SELECT start_s FROM means WHERE step_s = {QUARTER_S} AND start_s BETWEEN :start AND :end
        UNION SELECT start_s FROM unsummed UNION SELECT end_s FROM unsummed""",
        {"start": start_s - QUARTER_S, "end": end_s},
    )
    return sorted({int(at_s // QUARTER_S) * QUARTER_S for (at_s,) in rows if at_s})


def _pieces(db: sqlite3.Connection, quarter_s: int, step_s: float) -> list[tuple[Step, Sums]]:
    """One quarter of an hour by step, from the coarsest record that is fine enough, or what is left."""

    def step(at_s: float, length_s: float) -> Step:
        length_s = max(length_s, step_s)
        return at_s // length_s * length_s, length_s

    pieces: dict[Step, Sums] = {}
    with db:  # one snapshot, and a short one: a long reader would make the log grow
        db.execute("BEGIN")
        summed = mark(db, "summed")
        cycles = _cycles(db, "id > :summed", summed, quarter_s, QUARTER_S)
        for row in _coarsest(db, quarter_s, step_s):
            if row.step_s == MINUTE_S and step_s % MINUTE_S:
                finer = _cycles(db, "+id <= :summed", summed, row.start_s, MINUTE_S)  # + keeps the time index
                if len(finer) >= row.cycles:
                    cycles += finer
                    continue
            key, sums = step(row.start_s, row.step_s), Sums.unpacked(row.data)
            pieces[key] = pieces[key].merge(sums) if key in pieces else sums
    for cycle in cycles:
        pieces.setdefault(step(cycle.time_s, 0), Sums()).add(cycle)
    return sorted(pieces.items(), key=lambda piece: piece[0])


def _coarsest(db: sqlite3.Connection, quarter_s: int, step_s: float) -> list[_Row]:
    """The quarter's own row; or its minutes, if the step needs them and none has been thinned away."""
    quarter = _rows(db, quarter_s, QUARTER_S)
    if step_s % QUARTER_S:
        minutes = _rows(db, quarter_s, MINUTE_S)
        if sum(row.cycles for row in minutes) >= sum(row.cycles for row in quarter):
            return minutes
    return quarter


def _rows(db: sqlite3.Connection, quarter_s: int, step_s: int) -> list[_Row]:
    query = "SELECT start_s, cycles, data FROM means WHERE step_s = ? AND start_s >= ? AND start_s < ?"
    return [_Row(step_s, *row) for row in db.execute(query, (step_s, quarter_s, quarter_s + QUARTER_S))]


def _cycles(db: sqlite3.Connection, which: str, summed: int, start_s: int, length_s: int) -> list[Cycle]:
    values = {"summed": summed, "start": start_s, "end": start_s + length_s}
    rows = db.execute(f"SELECT data FROM batches WHERE {which} AND {_OVERLAPS}", values).fetchall()
    return [cycle for (data,) in rows for cycle in decode(data) if start_s <= cycle.time_s < values["end"]]
