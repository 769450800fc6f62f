"""Keeps the cycle's state in the state folder: at once when something switches, else now and then."""

from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path

from controller.dispatch import Alert
from controller.history.files import set_aside
from controller.history.history import COMMIT_S
from controller.history.state import RETRY_S, StateFile
from controller.runtime.clock import Clock
from controller.runtime.saved import Saved

_ROUTINE_S = 30.0
_DAMAGE_SHOWN_S = 3600.0
_OWN_TROUBLE_S = COMMIT_S + RETRY_S  # by then the history has met the same disk, or a retry has worked


class Keeper:
    def __init__(self, folder: Path, *, dry_run: bool) -> None:
        """A dry run's machines only pretend to start, so its state is kept apart."""
        path = folder / ("dry-run.json" if dry_run else "state.json")
        self._file = StateFile(path)
        try:
            self.found = Saved.from_json(self._file.load() or {})
        except ValueError:
            self.found, self._file.damaged = Saved(), f"{path} was damaged"
            with suppress(OSError):
                self._file.damaged += f", and is set aside as {set_aside(path).name}"
        self.clock = Clock(self.found.anchor, self.found.at_s)
        if self.found.anchor and self.found.anchor.boot != self.clock.anchor.boot:
            self.found = self.found.after_reboot()
        self._last: Saved | None = None
        self._failing_since_s = inf
        self._started_s = self._looked_at_s = self.clock.peek().clock_s

    def is_due(self, clock_s: float) -> bool:
        return clock_s - self._looked_at_s >= _ROUTINE_S

    def save(self, saved: Saved, clock_s: float, *, urgent: bool) -> None:
        self._looked_at_s = clock_s
        saved = replace(saved.lasting(), anchor=self.clock.anchor)
        if saved != self._last:
            self._last = saved
            self._file.save(replace(saved, at_s=clock_s).to_json(), urgent=urgent)

    def wait(self, timeout_s: float) -> bool:
        """Whether there is no more to wait for: the state is on disk, or cannot be put there."""
        return self._file.wait(timeout_s) or bool(self._file.problem)

    def problems(self, clock_s: float, *, disk_has_alarm: bool) -> list[Alert]:
        """A full disk is one cause, and gets one alarm."""
        problem = None if disk_has_alarm else self._file.problem
        self._failing_since_s = min(self._failing_since_s, clock_s) if problem else inf
        found = []
        if problem and clock_s - self._failing_since_s >= _OWN_TROUBLE_S:
            found.append(Alert("", "state_unwritable", problem))
        if self._file.damaged and clock_s - self._started_s < _DAMAGE_SHOWN_S:
            message = f"{self._file.damaged}; timers and overrides start afresh"
            found.append(Alert("", "state_damaged", message))
        return found

    def close(self) -> None:
        self._file.close()
