"""Keeps the web server still while a cycle runs, since the two threads share one interpreter."""

import selectors
import threading
import time
from math import inf

_LEAD_S = 0.01  # for a request that is under way to end
_LONGEST_S = 0.25


class Hush(selectors.DefaultSelector):
    """An event loop's selector that holds its news back from just before a cycle is due until it ends."""

    def __init__(self) -> None:
        super().__init__()
        self._ended = threading.Condition()
        self._from_s = self._until_s = -inf

    def cycle_ended(self, took_s: float, interval_s: float) -> None:
        """Cycles that overrun, hang or fail leave the server at least half of the time."""
        with self._ended:
            now_s = time.monotonic()
            self._from_s = max(now_s - took_s + interval_s - _LEAD_S, now_s + interval_s / 2)
            self._until_s = self._from_s + min(_LONGEST_S, interval_s / 2)
            self._ended.notify()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout)
        with self._ended:
            if self._from_s <= (now_s := time.monotonic()) < self._until_s:
                self._ended.wait(self._until_s - now_s)
        return ready
