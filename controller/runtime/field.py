"""The site's devices as the cycle needs them: first readings, careful writes, and the last commands."""

import asyncio
import time
from collections.abc import Collection
from pathlib import Path

from controller.dispatch import Decision, Memory, reasons
from controller.dispatch.memory import TOLD_TO_RUN
from controller.runtime.cycle import Outcome
from controller.runtime.keeper import Keeper
from controller.site import Site
from drivers.device import Device
from drivers.fleet import Fleet

_POLL_SHARE, _LONGEST_POLL_S = 0.5, 2.0
_SAVE_SHARE, _LONGEST_SAVE_S = 0.3, 1.0
_LONGEST_HOLD_S = 2.0  # for a start or stop, while a slow card takes it
_FIRST_POLL_S, _FIRST_READ_S, _FIRST_VITAL_READ_S = 0.5, 3.0, 12.0
_PARTING_S = 2.5


class Field:
    def __init__(self, site: Site, devices: list[Device], state_dir: Path, *, dry_run: bool) -> None:
        self._site, self._interval_s = site, site.control.interval_s
        self.fleet = Fleet(devices, interval_s=self._interval_s, read_only=dry_run, state_dir=state_dir)
        self._held_until_s: dict[str, float] = {}

    async def connect(
        self, memory: Memory, *, dead: Collection[str] = (), stop: asyncio.Event | None = None
    ) -> None:
        """Give the units a moment, and longer to those without which a running machine would be stopped."""
        began_s, vital = time.monotonic(), self._vital(memory)
        await self.fleet.start()
        while not (stop and stop.is_set()):
            await self.fleet.poll(_FIRST_POLL_S)
            unheard = self._unheard().difference(dead)
            patience_s = _FIRST_VITAL_READ_S if unheard & vital else _FIRST_READ_S
            if not unheard or time.monotonic() - began_s > patience_s:
                return
            await asyncio.sleep(0.1)

    def _vital(self, memory: Memory) -> set[str]:
        site = self._site
        told_to_run = {name for name, state in memory.machines.items() if state.phase in TOLD_TO_RUN}
        running = told_to_run & site.machines.keys()
        return {*running, *site.tanks, *site.grids, *site.formers} if running else set()

    def _unheard(self) -> set[str]:
        return {
            name
            for name, points in self.fleet.readings().items()
            if points and all(reading.age_s is None for reading in points.values())
        }

    async def poll(self) -> None:
        await self.fleet.poll(min(_POLL_SHARE * self._interval_s, _LONGEST_POLL_S))

    async def write(self, outcome: Outcome, keeper: Keeper) -> None:
        """A start or stop is on disk before it is sent, so that a crash cannot undo it. No trip waits."""
        setpoints, protective, now_s = outcome.setpoints, outcome.protective, time.monotonic()
        for event in outcome.events:
            if event.data.get("phase") in ("starting", "stopping"):
                self._held_until_s[event.unit] = now_s + _LONGEST_HOLD_S
        trips = {name for name in protective if outcome.decision.commands[name].reason != reasons.STOPPING}
        if held := {name for name, until_s in self._held_until_s.items() if until_s > now_s} - trips:
            others = {name: points for name, points in setpoints.items() if name not in held}
            self.fleet.write(others, protective=protective)
            saved = await asyncio.to_thread(keeper.wait, min(_SAVE_SHARE * self._interval_s, _LONGEST_SAVE_S))
            if not saved and self._interval_s < _LONGEST_HOLD_S:
                return
        self._held_until_s.clear()
        self.fleet.write(setpoints, protective=protective)

    async def leave(self, names: Collection[str], parting: Decision) -> bool:
        """Send these units their last commands, and tell whether all went out."""
        self.fleet.make_lasting(names)
        self.fleet.write({name: parting.commands[name].setpoints for name in names}, protective=names)
        return await self.fleet.flush(_PARTING_S)
