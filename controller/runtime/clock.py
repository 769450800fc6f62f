"""Two clocks: a steady one for every timer, and the wall clock, which may be unset or step."""

import time
from dataclasses import dataclass
from typing import NamedTuple

from controller.boot import boot_id

_EARLIEST_S = 1_735_689_600  # 2025: a gateway without a clock battery boots long before
_STEP_S = 2.0


class Now(NamedTuple):
    clock_s: float  # steady, and carried over restarts
    time_s: float | None  # Unix time, or None while the wall clock is not set
    stepped_s: float = 0.0  # how far the wall clock has jumped since the last reading


@dataclass(frozen=True)
class Anchor:
    """What ties the steady clock of one run to the next."""

    boot: str
    offset_s: float  # from the system's monotonic clock, which lasts as long as the boot
    epoch_s: float | None  # the Unix time at which the steady clock read zero


class Clock:
    def __init__(self, anchor: Anchor | None = None, saved_at_s: float = 0.0) -> None:
        """Carry on from a saved anchor. If the time in between is unknown, none is taken to have passed."""
        monotonic_s, wall_s, self._boot = time.monotonic(), time.time(), boot_id()
        clock_s = saved_at_s
        if anchor and anchor.boot and anchor.boot == self._boot:
            clock_s = max(clock_s, monotonic_s + anchor.offset_s)
        elif anchor and anchor.epoch_s is not None:
            clock_s = max(clock_s, wall_s - anchor.epoch_s)
        self._offset_s = clock_s - monotonic_s
        self._epoch_s, self._is_dated = wall_s - clock_s, wall_s >= _EARLIEST_S

    def peek(self) -> Now:
        """For any thread."""
        return self._now(time.time())

    def tick(self) -> Now:
        """For the cycle alone: it also notices a step."""
        now = self._now(wall_s := time.time())
        stepped_s = wall_s - now.clock_s - self._epoch_s
        if abs(stepped_s) < _STEP_S:
            return now
        self._epoch_s, self._is_dated = self._epoch_s + stepped_s, now.time_s is not None
        return now._replace(stepped_s=stepped_s)

    @property
    def anchor(self) -> Anchor:
        return Anchor(self._boot, self._offset_s, self._epoch_s if self._is_dated else None)

    def _now(self, wall_s: float) -> Now:
        return Now(time.monotonic() + self._offset_s, wall_s if wall_s >= _EARLIEST_S else None)
