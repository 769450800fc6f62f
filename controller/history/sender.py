"""The thread that takes the backlog to InfluxDB, oldest first."""

import math
import threading
import time

from controller.history.backlog import Backlog
from controller.history.influx import Answer, Influx
from controller.history.store import StoreError
from controller.site.tables import InfluxDB

INTERVAL_S = 1.0
MAX_PAUSE_S = 10.0
MAX_POINTS, MIN_POINTS = 5000, 100
REFUSAL_SHOWN_S = 300


class Sender:
    def __init__(self, table: InfluxDB, backlog: Backlog) -> None:
        self._influx, self._backlog = Influx(table), backlog
        self._name = f"InfluxDB at {table.url}"
        self._thread = threading.Thread(target=self._run, name="influxdb", daemon=True)
        self._finishing = threading.Event()
        self._deadline_s = math.inf
        self._limit, self._pause_s = MAX_POINTS, 0.0
        self._failure: tuple[str, str] | None = None
        self._refusal = (-math.inf, "")
        self.refused = 0

    def start(self) -> None:
        self._thread.start()

    def finish(self, deadline_s: float) -> None:
        """Send until the backlog is empty, the server fails or the monotonic deadline passes."""
        self._deadline_s = deadline_s
        self._finishing.set()
        self._thread.join(max(deadline_s - time.monotonic(), 0))

    def problems(self) -> list[tuple[str, str]]:
        found = [failure] if (failure := self._failure) else []
        if time.monotonic() - self._refusal[0] < REFUSAL_SHOWN_S:
            found.append(("influxdb_points_refused", f"{self._name} refused points: {self._refusal[1]}"))
        return found

    def _run(self) -> None:
        wait_s = 0.0
        while not self._finishing.wait(wait_s):
            wait_s = self._send()
        while time.monotonic() < self._deadline_s and self._send() == 0:
            pass
        self._influx.close()

    def _send(self) -> float:
        """Send one batch, and return how long to wait before the next."""
        try:
            points = self._backlog.take(self._limit)
        except StoreError:  # the recorder meets the same fault, and reports it
            return INTERVAL_S
        if not points:
            return INTERVAL_S
        answer = self._influx.write(points)
        if answer.status == 413 and len(points) > 1:
            self._limit = len(points) // 2
            return 0
        if answer.refuses_points or answer.status == 413:
            self.refused += answer.refused(len(points))  # never sent again: the rest may be stored
            self._refusal = (time.monotonic(), answer.cause)
        elif answer.status != 204:
            return self._failed(answer)
        self._backlog.done()
        self._failure, self._pause_s = None, 0
        if len(points) < self._limit and self._backlog.waiting < self._limit:
            return 0 if self._finishing.is_set() else INTERVAL_S
        self._limit = min(self._limit + self._limit // 8 + 1, MAX_POINTS)
        return 0

    def _failed(self, answer: Answer) -> float:
        if answer.status:
            self._failure = ("influxdb_refusing", f"{self._name} answers {answer.status}: {answer.cause}")
        else:
            self._failure = ("influxdb_unreachable", f"{self._name} cannot be reached: {answer.cause}")
            if "timed out" in answer.text:  # a slow link may still carry a smaller batch in time
                self._limit = max(self._limit // 2, MIN_POINTS)
        self._pause_s = min(self._pause_s + INTERVAL_S, MAX_PAUSE_S)
        return max(self._pause_s, answer.retry_after_s)
