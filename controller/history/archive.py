"""Reads the record, from any thread or process, while the controller runs or not."""

import json
import math
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeVar

from controller.history.batches import MAX_SPAN_S, decode, unpack
from controller.history.reading import reading
from controller.history.records import Cycle, Event, Means
from controller.history.rollups import MINUTE_S, QUARTER_S, Rollup
from controller.history.salvage import DAMAGE, salvage
from controller.history.store import FILE_NAME, MIGRATIONS, Damaged, mark, number
from drivers.errors import InputError

_OVERLAPS = f"start_s >= :start - {MAX_SPAN_S} AND start_s < :end AND end_s >= :start"

Step = tuple[float, float]  # its start and length
T = TypeVar("T")


class _Row(NamedTuple):
    """Of the table `means`."""

    step_s: int
    start_s: int
    cycles: int
    data: bytes


class Archive:
    """Ranges take in their start and leave out their end. An unreadable file raises `InputError`.

    On meeting damage it goes on in a temporary copy of all that is sound, and `damage` says what is not.
    With `salvaging` off it raises instead, which suits the controller: that mends the file itself.
    """

    def __init__(self, state_dir: Path | str, *, salvaging: bool = True) -> None:
        self._path, self._salvaging = Path(state_dir).absolute() / FILE_NAME, salvaging
        self._copy: tuple[tuple[int, ...], Path] | None = None  # with the version of the file that it is of

    def cycles(self, start_s: float, end_s: float) -> Iterator[Cycle]:
        """In the order of recording, which is that of time unless the clock stepped back."""
        values = {"start": start_s, "end": end_s, "done": 0}

        def read(db: sqlite3.Connection) -> Iterator[Cycle]:
            query = f"SELECT id FROM batches INDEXED BY batches_by_time WHERE {_OVERLAPS} AND id > :done"
            for (batch,) in sorted(db.execute(query, values)):
                for (data,) in db.execute("SELECT data FROM batches WHERE id = ?", (batch,)).fetchall():
                    yield from (cycle for cycle in _decoded(data) if start_s <= cycle.time_s < end_s)
                values["done"] = batch

        return self._read(read)

    def cycle_at(self, time_s: float) -> Cycle | None:
        """The last cycle at or before that time, however long before."""

        def read(db: sqlite3.Connection) -> list[Cycle]:
            latest_s = number(db, "SELECT max(start_s) FROM batches WHERE start_s <= ?", time_s)
            return _cycles(db, "1", 0, latest_s, math.nextafter(time_s, math.inf))

        return max(reversed(list(self._read(read))), key=lambda cycle: cycle.time_s, default=None)

    def means(self, start_s: float, end_s: float, step_s: float) -> Iterator[Means]:
        """Each step that overlaps the range and has cycles. Steps start at multiples of `step_s`.

        Multiples of 900 s are the quickest, then multiples of 60 s; any other step reads every cycle.
        """
        if not 0 < step_s < math.inf:
            raise ValueError(f"a step of {step_s} s is not positive")
        done_s = -math.inf

        def read(db: sqlite3.Connection) -> Iterator[Means]:
            nonlocal done_s
            quarters, resumed_s = _quarters(db, max(start_s, done_s) - step_s, end_s + step_s), done_s
            pieces = (piece for quarter_s in quarters for piece in _pieces(db, quarter_s, step_s))
            for (from_s, length_s), group in groupby(pieces, key=lambda piece: piece[0]):
                if start_s < from_s + length_s and resumed_s < from_s < end_s:
                    rollup = reduce(Rollup.merge, (rollup for _, rollup in group))
                    if rollup.cycles:
                        yield rollup.means(from_s, length_s)
                        done_s = from_s

        return self._read(read)

    def events(self, start_s: float, end_s: float, kind: str | None = None) -> list[Event]:
        def read(db: sqlite3.Connection) -> list[Event]:
            rows = db.execute(
                """SELECT time_s, kind, unit, CAST(data AS BLOB) FROM events
                WHERE time_s >= ? AND time_s < ? AND kind = coalesce(?, kind) ORDER BY id""",
                (start_s, end_s, kind),
            )
            try:
                return [Event(time_s, kind, unit, json.loads(data)) for time_s, kind, unit, data in rows]
            except (ValueError, TypeError):
                raise Damaged("an event is not as it was written") from None

        return list(self._read(read))

    def blob(self, key: str) -> bytes | None:
        query = "SELECT data FROM blobs WHERE key = ?"
        found = list(self._read(lambda db: [_sound(unpack(data)) for (data,) in db.execute(query, (key,))]))
        return found[0] if found else None

    def damage(self, start_s: float = 0, end_s: float = math.inf) -> list[str]:
        """What this range has lost to damage that was met in reading, or that the controller has mended."""
        notes = [event.data for event in self.events(0, math.inf, DAMAGE)]
        return [note["text"] for note in notes if note["from_s"] < end_s and start_s <= note["to_s"]]

    def _read(self, read: Callable[[sqlite3.Connection], Iterable[T]]) -> Iterator[T]:
        """After damage `read` is called again, and must go on from where it was."""
        try:
            if not self._path.exists():
                raise InputError(
                    self._path.parent, "", "holds no history; name the controller's state folder"
                )
            found = self._path.stat()
            version = (found.st_ino, found.st_size, found.st_mtime_ns)
            if not (self._copy and self._copy[0] == version):
                try:
                    yield from _read_from(self._path, read)
                    return
                except Damaged as damage:
                    self._copy = version, self._salvaged(damage)
            yield from _read_from(self._copy[1], read)
        except (sqlite3.Error, OSError, Damaged) as error:
            raise InputError(self._path, "", f"cannot be read: {error}") from None

    def _salvaged(self, damage: Damaged) -> Path:
        if not self._salvaging:
            raise InputError(self._path, "", f"is damaged: {damage}")
        try:
            folder = Path(tempfile.mkdtemp(prefix="microgrid-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            salvage(self._path, folder / FILE_NAME)
        except (sqlite3.Error, OSError) as error:
            cause = (
                f"is damaged, and what is sound cannot be copied: {error}; name a folder with room in TMPDIR"
            )
            raise InputError(self._path, "", cause) from None
        return folder / FILE_NAME


def _read_from(path: Path, read: Callable[[sqlite3.Connection], Iterable[T]]) -> Iterator[T]:
    with reading(path) as db:
        if number(db, "PRAGMA user_version") < len(MIGRATIONS):
            raise InputError(path, "", "has an older format; run the controller to upgrade it")
        try:
            yield from read(db)
        except (TypeError, OverflowError):  # in a column that has no checksum
            raise Damaged("a number is not as it was written") from None


def _sound(unpacked: T) -> T:
    if not unpacked:
        raise Damaged("a row fails its checksum")
    return unpacked


def _decoded(data: bytes) -> list[Cycle]:
    return _sound(list(decode(data)))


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


def _pieces(db: sqlite3.Connection, quarter_s: int, step_s: float) -> list[tuple[Step, Rollup]]:
    """One quarter of an hour by step, from the coarsest record that is fine enough, or what is left."""

    def step(at_s: float, length_s: float) -> Step:
        length_s = max(length_s, step_s)
        return at_s // length_s * length_s, length_s

    pieces: dict[Step, Rollup] = {}
    with db:  # one snapshot, and a short one: a long reader would make the log grow
        db.execute("BEGIN")
        summed = mark(db, "summed")
        cycles = _cycles(db, "id > :summed", summed, quarter_s, quarter_s + QUARTER_S)
        for row in _coarsest(db, quarter_s, step_s):
            if row.step_s == MINUTE_S and step_s % MINUTE_S:
                which = "+id <= :summed"  # + keeps the time index
                finer = _cycles(db, which, summed, row.start_s, row.start_s + MINUTE_S)
                if len(finer) >= row.cycles:
                    cycles += finer
                    continue
            key, rollup = step(row.start_s, row.step_s), Rollup.unpacked(row.data)
            _sound(rollup.cycles)
            pieces[key] = pieces[key].merge(rollup) if key in pieces else rollup
    for cycle in cycles:
        pieces.setdefault(step(cycle.time_s, 0), Rollup()).add(cycle)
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


def _cycles(db: sqlite3.Connection, which: str, summed: int, start_s: float, end_s: float) -> list[Cycle]:
    values = {"summed": summed, "start": start_s, "end": end_s}
    rows = sorted(db.execute(f"SELECT id, data FROM batches WHERE {which} AND {_OVERLAPS}", values))
    return [cycle for _, data in rows for cycle in _decoded(data) if start_s <= cycle.time_s < end_s]
