"""The controller's side of the record. Its calls only queue; background threads do the work."""

import logging
import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from controller.history import retention
from controller.history.backlog import Backlog
from controller.history.batches import UNDATED, finite, known, to_json, valid_time
from controller.history.lines import line
from controller.history.mender import Mender
from controller.history.recorder import Note, Recorder
from controller.history.records import Cycle, CycleRecord, UnitRecord
from controller.history.rollups import sum_batches
from controller.history.sender import Sender
from controller.history.store import Damaged, Store, StoreError
from controller.site.site import Site

TICK_S = 0.25
COMMIT_S = 5.0
DISK_GRACE_S = 5.0
MENDING_GRACE_S = 3.0  # of those
MAX_QUEUED = 20_000  # units' cycles, and apart from them events, blobs and points
LOSS_SHOWN_S = 300

log = logging.getLogger(__name__)


class History:
    def __init__(self, site: Site, state_dir: Path | str) -> None:
        """Raises `InputError` if a secret that the site names is missing."""
        self._site = site
        self._store = Store(Path(state_dir))
        self._mender = Mender(self._store)
        self._backlog = Backlog(self._store, site.history.backlog_bytes)
        self._recorder = Recorder(site, self._backlog)
        self._sender = Sender(site.influxdb, self._backlog) if site.influxdb else None
        self._cycles: deque[CycleRecord] = deque(maxlen=MAX_QUEUED // max(len(site.units), 10))
        self._others: deque[Callable[[], None]] = deque(maxlen=MAX_QUEUED)
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._closing = threading.Event()
        self._deadline_s = math.inf
        self._commit_at_s = 0.0
        self._disk_fault: str | None = None
        self._lost = 0
        self._losses, self._lost_at_s = 0, -math.inf

    def start(self) -> None:
        """Open the file and begin. Raises `InputError` only for a file from a newer release."""
        path = self._store.path
        with suppress(OSError):
            if path.with_name("state.json").exists() and not path.exists():
                log.warning("%s is missing though the controller has run here, so a new history begins", path)
        with suppress(StoreError):  # the thread tries again, and reports it
            self._recorder.commit()
        self._mender.start()
        self._thread.start()
        if self._sender:
            self._sender.start()

    def close(self, timeout_s: float) -> None:
        """Put everything on disk, and send the backlog for at most `timeout_s`."""
        self._deadline_s = time.monotonic() + timeout_s
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(timeout_s + DISK_GRACE_S)

    def record(self, cycle: CycleRecord) -> None:
        self._lost += len(self._cycles) == self._cycles.maxlen
        self._cycles.append(cycle)

    def publish(
        self, measurement: str, tags: Mapping[str, str], fields: Mapping[str, float | str], time_s: float
    ) -> None:
        """Send one more point to InfluxDB, with the tag `site` added. It needs a valid time."""
        if self._sender and valid_time(time_s):
            point = line(measurement, {"site": self._site.site.name, **tags}, fields, time_s)
            self._queue(partial(self._backlog.add, [point]))

    def note(self, time_s: float | None, kind: str, unit: str, data: Mapping[str, object]) -> None:
        """Store an event. Without a time, it gets that of the cycle before it."""
        self._queue(partial(self._add_note, Note(valid_time(time_s), kind, unit, to_json(dict(data)))))

    def keep(self, key: str, blob: bytes) -> None:
        """Store a blob each time it comes into force. Cycles refer to it by its key in their replay."""
        self._queue(partial(self._recorder.add_blob, key, blob))

    def prune(self) -> None:
        """Thin the record by age. This works on the caller's thread, so call it from a scheduled job."""
        with suppress(StoreError):  # the next commit meets the same fault, and reports it
            self._repeat(partial(sum_batches, at_least=1))
            with self._store.transaction() as db:
                horizons = retention.Horizons.of(db, self._site.history)
            self._repeat(partial(retention.thin, horizons=horizons))

    def problems(self) -> list[tuple[str, str]]:
        """The code and message of each condition that holds now."""
        found = self._sender.problems() if self._sender else []
        if fault := self._disk_fault:
            found.append(("history_unwritable", f"{self._store.path} cannot be written: {fault}"))
        elif time.monotonic() - self._lost_at_s < LOSS_SHOWN_S:
            found.append(("history_dropping", "part of the record was dropped; the counts say how much"))
        if damage := self._mender.problem:
            found.append(("history_damaged", damage))
        return found

    def counts(self) -> dict[str, int]:
        """Points that wait for InfluxDB, were dropped or were refused; records that missed the disk."""
        return {
            "backlog": self._backlog.waiting,
            "dropped": self._backlog.dropped,
            "refused": self._sender.refused if self._sender else 0,
            "lost": self._lost + self._recorder.lost,
        }

    def _queue(self, task: Callable[[], None]) -> None:
        self._lost += len(self._others) == self._others.maxlen
        self._others.append(task)

    def _add_note(self, note: Note) -> None:
        self._recorder.add_note(note)
        if not self._disk_fault:
            self._commit_at_s = 0

    def _run(self) -> None:
        while not self._closing.wait(TICK_S):
            self._drain()
            if time.monotonic() >= self._commit_at_s:
                self._guarded(self._commit)
        self._drain()
        self._guarded(self._commit)
        self._mender.finish(time.monotonic() + MENDING_GRACE_S)
        if self._recorder.held_cycles:
            self._guarded(self._commit)
        while self._commit_at_s == 0 and time.monotonic() < self._deadline_s:  # tidying was cut short
            self._guarded(self._commit)
        if self._sender:
            self._sender.finish(self._deadline_s)
            self._guarded(self._commit)
        self._store.close()
        if held := self._recorder.held_cycles:
            cause = self._store.fault or self._disk_fault
            log.warning(
                "the last %d cycles are lost, as %s cannot be written: %s", held, self._store.path, cause
            )

    def _drain(self) -> None:
        for _ in range(len(self._cycles)):
            self._take_in(lambda: self._recorder.add_cycle(self._stored(self._cycles.popleft())))
        for _ in range(len(self._others)):
            self._take_in(self._others.popleft())

    def _take_in(self, task: Callable[[], None]) -> None:
        self._guarded(task)
        if self._recorder.crowded and not self._disk_fault:
            self._guarded(self._commit)

    def _guarded(self, task: Callable[[], None]) -> None:
        """A bug costs one record and not the thread."""
        try:
            task()
        except Exception:
            self._failed()
        time.sleep(0)  # let the control thread have the interpreter

    def _failed(self) -> None:
        if time.monotonic() - self._lost_at_s > LOSS_SHOWN_S:
            log.exception("part of the record could not be stored")
        self._lost, self._lost_at_s = self._lost + 1, time.monotonic()

    def _stored(self, cycle: CycleRecord) -> Cycle:
        try:
            replay = cycle.replay() if cycle.replay else None
        except Exception:  # the readings are still worth having
            self._failed()
            replay = None
        units = {
            name: UnitRecord(
                {p: finite(v) for p, v in u.readings.items()}, known(u.setpoints), u.reason, u.reason_code
            )
            for name, u in cycle.units.items()
        }
        time_s = valid_time(cycle.time_s) or UNDATED
        return Cycle(time_s, cycle.clock_s, cycle.mode, units, known(cycle.health), replay)

    def _commit(self) -> None:
        self._commit_at_s = time.monotonic() + COMMIT_S
        try:
            self._recorder.commit()
            self._tidy()
            self._disk_fault = None
        except Damaged:
            self._disk_fault = None
        except StoreError as error:
            self._disk_fault = str(error)
        self._mender.look()
        if (losses := self._backlog.dropped + self.counts()["lost"]) != self._losses:
            self._losses, self._lost_at_s = losses, time.monotonic()

    def _tidy(self) -> None:
        """Date, sum and bound what is stored, for a second at most, since new cycles are waiting."""
        until_s = time.monotonic() + 1
        while True:
            dated = self._recorder.date_a_batch()
            with self._store.transaction() as db:
                worked = sum_batches(db) | retention.make_room(db, self._site.history.max_disk_mb * 1e6)
            if not (dated or worked):
                return
            if time.monotonic() > until_s:
                self._commit_at_s = 0
                return

    def _repeat(self, piece: Callable[[sqlite3.Connection], bool]) -> None:
        while True:
            with self._store.transaction() as db:
                if not piece(db):
                    return
            time.sleep(0.002)  # the lock is not fair, and commits need their turn
