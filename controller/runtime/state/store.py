"""Keeps the cycle's state in the state folder: at once when something switches, else now and then."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from controller.dispatch import Alert
from controller.history.files import set_aside
from controller.history.state import StateFile
from controller.runtime.clock import Clock
from controller.runtime.state.saved import Saved
from drivers.room import keeping_room

_ROUTINE_S = 30.0
_DAMAGE_SHOWN_S = 3600.0


class StateStore:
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
        self._folder, self._open = folder, ExitStack()
        self._room = self._open.enter_context(keeping_room(folder))
        self._open.callback(self._file.close)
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

    def why_unsaved(self, timeout_s: float) -> str | None:
        """Wait for the state to reach the disk. None if it has."""
        if self._file.wait(timeout_s):
            return None
        return self._file.problem or f"the disk has not taken it within {timeout_s:g} s"

    def problems(self, clock_s: float) -> list[Alert]:
        found = []
        if unsaved := self._room.unsaved.copy():  # of any part of the controller
            names, causes = ", ".join(sorted(unsaved)), ", ".join(sorted(set(unsaved.values())))
            message = f"{names} in {self._folder} cannot be written: {causes}; changes are not saved"
            found.append(Alert("", "state_unwritable", f"{message}, and a restart would lose them"))
        if self._file.damaged and clock_s - self._started_s < _DAMAGE_SHOWN_S:
            message = f"{self._file.damaged}; timers and overrides start afresh"
            found.append(Alert("", "state_damaged", message))
        return found

    def close(self) -> None:
        self._open.close()
