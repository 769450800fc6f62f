"""Keeps the web server still while a cycle runs, since the two threads share one interpreter."""

import selectors
import threading
import time
from math import inf

_LEAD_S = 0.01  # for a request that is under way to end
_SENDING_S = 0.05  # set-points go out only after their cycle has ended
_LONGEST_S = 0.25
_LEAST_TURN = 0.25  # of the last pause


class Hush(selectors.DefaultSelector):
    """An event loop's selector that holds its news back from just before a cycle until just after it."""

    def __init__(self) -> None:
        super().__init__()
        self._ended = threading.Condition()
        self._from_s = self._sent_s = -inf

    def cycle_ended(self, took_s: float, interval_s: float) -> None:
        """Cycles that overrun, hang or fail still leave the server its turn."""
        now_s, spare_s = time.monotonic(), interval_s - took_s - _LEAD_S
        with self._ended:
            self._sent_s = now_s + min(_SENDING_S, spare_s / 3)
            self._from_s = now_s + max(spare_s, _LEAST_TURN * min(took_s + _LEAD_S, _LONGEST_S))
            self._ended.notify()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout)
        with self._ended:
            if 0 <= (hushed_s := time.monotonic() - self._from_s) < _LONGEST_S:
                self._ended.wait(_LONGEST_S - hushed_s)
            if (sending_s := self._sent_s - time.monotonic()) > 0:
                self._ended.wait(sending_s)
        return ready
