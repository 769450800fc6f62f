"""Two clocks: a steady one for every timer, and the wall clock, which may be unset or step."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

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


def _boot() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


class Clock:
    def __init__(
        self,
        anchor: Anchor | None = None,
        saved_at_s: float = 0.0,
        *,
        monotonic: Callable[[], float] = time.monotonic,
        wall: Callable[[], float] = time.time,
    ) -> None:
        """Carry on from a saved anchor. If the time in between is unknown, none is taken to have passed."""
        self._monotonic, self._wall, self._boot = monotonic, wall, _boot()
        clock_s = saved_at_s
        if anchor and anchor.boot and anchor.boot == self._boot:
            clock_s = max(clock_s, monotonic() + anchor.offset_s)
        elif anchor and anchor.epoch_s is not None:
            clock_s = max(clock_s, wall() - anchor.epoch_s)
        self._offset_s = clock_s - monotonic()
        self._epoch_s = wall() - clock_s

    def peek(self) -> Now:
        """For any thread."""
        time_s = self._wall()
        return Now(self._monotonic() + self._offset_s, time_s if time_s >= _EARLIEST_S else None)

    def tick(self) -> Now:
        """For the cycle alone: it also notices a step."""
        now = self.peek()
        stepped_s = self._wall() - now.clock_s - self._epoch_s
        if abs(stepped_s) < _STEP_S:
            return now
        self._epoch_s += stepped_s
        return now._replace(stepped_s=stepped_s)

    @property
    def anchor(self) -> Anchor:
        return Anchor(self._boot, self._offset_s, self._epoch_s if self.peek().time_s else None)
