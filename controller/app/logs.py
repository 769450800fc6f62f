"""Logging that never holds up a cycle, and does not repeat itself."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from queue import Full, Queue

_QUIET_S = 60.0
_MAX_QUEUED = _MAX_REMEMBERED = 1000


class Repeats(logging.Filter):
    """Lets a warning or error through once a minute, and then says how often it came."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or getattr(record, "always", False):
            return True
        message, now_s = record.getMessage(), time.monotonic()
        shown_s, held = self._seen.get(message, (-_QUIET_S, 0))
        if message in self._seen and now_s - shown_s < _QUIET_S:
            self._seen[message] = (shown_s, held + 1)
            return False
        if len(self._seen) >= _MAX_REMEMBERED:
            self._seen.clear()
        self._seen[message] = (now_s, 0)
        if held:
            record.msg, record.args = f"{message} (and {held} times before)", None
        return True


class _Dropping(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(Full):  # nobody reads the log; control goes on
            self.queue.put_nowait(record)


@contextmanager
def background_logging(
    template: str = "%(asctime)s %(levelname)-7s %(message)s", *, stdout: bool = False
) -> Iterator[None]:
    queue: Queue[logging.LogRecord | None] = Queue(_MAX_QUEUED)
    formatter = logging.Formatter(template, "%Y-%m-%d %H:%M:%S")
    stream = sys.stdout if stdout else sys.stderr

    def write() -> None:
        while record := queue.get():
            with suppress(OSError, ValueError):
                # Unbuffered, so that a blocked pipe leaves no lock held when the process ends.
                os.write(stream.fileno(), f"{formatter.format(record)}\n".encode(errors="replace"))

    handler, writer = _Dropping(queue), threading.Thread(target=write, name="log", daemon=True)
    handler.addFilter(Repeats())
    logging.getLogger().addHandler(handler)
    for package in ("drivers", "controller", "simulators"):
        logging.getLogger(package).setLevel(logging.INFO)
    writer.start()
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with suppress(Full):
            queue.put_nowait(None)
        writer.join(1)
