"""Keeps the web server still while a cycle runs, since the two threads share one interpreter."""

import selectors
import threading
import time
from math import inf

_LEAD_S = 0.01  # for a request that is under way to end
_LONGEST_S = 0.25
_LEAST_TURN = 0.25  # of the last pause


class Hush(selectors.DefaultSelector):
    """An event loop's selector that holds its news back from just before a cycle is due until it ends."""

    def __init__(self) -> None:
        super().__init__()
        self._ended = threading.Condition()
        self._from_s = -inf

    def cycle_ended(self, took_s: float, interval_s: float) -> None:
        """Cycles that overrun, hang or fail still leave the server its turn."""
        turn_s = max(interval_s - took_s - _LEAD_S, _LEAST_TURN * min(took_s + _LEAD_S, _LONGEST_S))
        with self._ended:
            self._from_s = time.monotonic() + turn_s
            self._ended.notify()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout)
        with self._ended:
            if 0 <= (hushed_s := time.monotonic() - self._from_s) < _LONGEST_S:
                self._ended.wait(_LONGEST_S - hushed_s)
        return ready
