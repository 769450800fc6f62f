"""A state folder's history, with the site files and plans that its cycles were decided by."""

import json
import math
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, cast

from controller.dispatch import Memory, Plan, Snapshot
from controller.history import Archive, Cycle
from controller.history.rollups import QUARTER_S
from controller.runtime.report.record import Inputs
from controller.runtime.state.codec import adapter
from controller.site import Site, parse_site
from drivers.errors import InputError

END_S = 2.0**33  # later than any time that the history takes
_LOSSES_IN_AN_ERROR = 3


class Arguments(NamedTuple):
    """Those of `decide`."""

    site: Site
    snapshot: Snapshot
    memory: Memory
    plan: Plan | None


class Record:
    def __init__(self, state_dir: Path, site: Site | None = None, *, salvaging: bool = True) -> None:
        self.state_dir, self.archive, self._given = state_dir, Archive(state_dir, salvaging=salvaging), site
        self._site = lru_cache(4)(self._read_site)
        self._plan = lru_cache(4)(self._read_plan)

    def latest(self) -> Cycle:
        if (cycle := self.archive.cycle_at(END_S)) is None:
            raise self.error("holds no cycle yet")
        return cycle

    def site(self) -> Site:
        """The site file that was given, or else the last that the controller ran on."""
        if self._given:
            return self._given
        if arguments := self.arguments(self.latest()):
            return arguments.site
        raise self.error("holds no site file that can be read; name one")

    def extent_s(self, start_s: float | None, end_s: float | None) -> tuple[float, float]:
        """The part of this range in which something was recorded."""
        start_s, end_s = start_s or 0.0, end_s or END_S
        quarters = self.archive.means(start_s, end_s, QUARTER_S)
        if (first := next(quarters, None)) is None:
            raise self.error("holds nothing for that time")
        if (last := self.archive.cycle_at(end_s)) and last.time_s >= first.start_s:
            last_s = math.nextafter(last.time_s, math.inf)
        else:  # only means are left
            last_s = max((means.start_s for means in quarters), default=first.start_s) + QUARTER_S
        cycle = next(self.archive.cycles(first.start_s, first.start_s + QUARTER_S), None)
        start_s, end_s = max(start_s, cycle.time_s if cycle else first.start_s), min(end_s, last_s)
        if start_s >= end_s:
            raise self.error("holds nothing for that time")
        return start_s, end_s

    def arguments(self, cycle: Cycle) -> Arguments | None:
        """What this cycle was decided from, unless that is lost or this release cannot read it."""
        try:
            inputs = cast(Inputs, adapter(Inputs).validate_json(cycle.replay or b""))
            plan = self._plan(inputs.plan) if inputs.plan else None
            return Arguments(self._site(inputs.site), inputs.snapshot, inputs.memory, plan)
        except (ValueError, InputError):
            return None

    def error(self, cause: str) -> InputError:
        return InputError(
            self.state_dir, "", "; ".join([cause, *self.archive.damage()[:_LOSSES_IN_AN_ERROR]])
        )

    def _read_site(self, key: str) -> Site:
        return parse_site(json.loads(self.archive.blob(key) or b""))

    def _read_plan(self, key: str) -> Plan:
        return cast(Plan, adapter(Plan).validate_json(self.archive.blob(key) or b""))
