"""The site's devices as the cycle needs them: first readings, careful writes, and the last commands."""

import asyncio
import logging
import time
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from controller import reasons
from controller.dispatch import Decision, Memory
from controller.dispatch.memory import TOLD_TO_RUN
from controller.runtime.cycle import Outcome
from controller.runtime.state.store import StateStore
from controller.site import Site
from drivers.device import Device
from drivers.fleet import Fleet
from drivers.points import FLAGS, WRITES

_POLL_SHARE, _LONGEST_POLL_S = 0.5, 2.0
_SAVE_SHARE, _LONGEST_SAVE_S = 0.3, 1.0
_LONGEST_HOLD_S = 2.0  # for a start or stop, while a slow card takes it
_FIRST_POLL_S, _FIRST_READ_S, _FIRST_VITAL_READ_S = 0.5, 3.0, 12.0
_SHUTDOWN_S, _LONGEST_SHUTDOWN_S = 2.5, 15.0  # with no reply, and in all; the service is killed after 30
_POWERS = frozenset(WRITES) - FLAGS

log = logging.getLogger(__name__)


class Field:
    def __init__(self, site: Site, devices: list[Device], state_dir: Path, *, dry_run: bool) -> None:
        self._site, self._interval_s = site, site.control.interval_s
        self.fleet = Fleet(devices, interval_s=self._interval_s, read_only=dry_run, state_dir=state_dir)
        self._devices, self._dry_run = devices, dry_run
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
        return {*running, *site.tanks, *site.grids, *site.forming_units} if running else set()

    def _unheard(self) -> set[str]:
        return {
            name
            for name, points in self.fleet.readings().items()
            if points and all(reading.age_s is None for reading in points.values())
        }

    async def poll(self) -> None:
        await self.fleet.poll(min(_POLL_SHARE * self._interval_s, _LONGEST_POLL_S))

    async def write(self, outcome: Outcome, state_store: StateStore) -> None:
        """A start or stop is on disk before it is sent, so that a crash cannot undo it. No trip waits."""
        setpoints, protective, now_s = outcome.setpoints, outcome.protective, time.monotonic()
        hand_back = _hand_back(outcome.decision)
        for event in outcome.events:
            if event.data.get("phase") in ("starting", "stopping"):
                self._held_until_s[event.unit] = now_s + _LONGEST_HOLD_S
        trips = {name for name in protective if outcome.decision.commands[name].reason != reasons.STOPPING}
        if held := {name for name, until_s in self._held_until_s.items() if until_s > now_s} - trips:
            others = {name: points for name, points in setpoints.items() if name not in held}
            self.fleet.write(others, protective=protective, hand_back=hand_back)
            saved = await asyncio.to_thread(
                state_store.wait, min(_SAVE_SHARE * self._interval_s, _LONGEST_SAVE_S)
            )
            if not saved and self._interval_s < _LONGEST_HOLD_S:
                return
        self._held_until_s.clear()
        self.fleet.write(setpoints, protective=protective, hand_back=hand_back)

    async def stop(self, shutdown: Decision) -> None:
        """Send every unit its last commands."""
        await self._leave("stopped", self._site.units, shutdown, _hand_back(shutdown))

    async def give_way(self, successor: "Field", shutdown: Decision) -> None:
        """Hand back the devices that the next site file no longer steers. The rest keep their set-points."""
        units, steered = self._site.units, _steered(successor._devices).values()
        gone = units.keys() - successor._site.units.keys()
        dropped = {name for name, links in _steered(self._devices).items() if links not in steered}
        relinked = dropped - gone
        # Nothing would ever lift a limit that is left on them, so one stays only if the site file asks.
        freed = relinked | {name for name in dropped if units[name].on_stop == "safe"}
        hand_back: dict[str, Collection[str]] = dict.fromkeys(freed, _POWERS)
        hand_back |= {name: points for name, points in _hand_back(shutdown).items() if name in gone}
        if gone or relinked:
            await self._leave(f"left {', '.join(sorted(gone | relinked))}", gone, shutdown, hand_back)

    async def _leave(
        self, what: str, names: Collection[str], shutdown: Decision, hand_back: Mapping[str, Collection[str]]
    ) -> None:
        self.fleet.make_lasting(names)
        setpoints = {name: shutdown.commands[name].setpoints for name in names}
        self.fleet.write(setpoints, protective=names, hand_back=hand_back)
        await self.fleet.flush(_SHUTDOWN_S, _LONGEST_SHUTDOWN_S)
        concerned = {*names, *hand_back}
        if handed_back := self.fleet.handed_back() & concerned:
            what += f"; handed back to their own control: {', '.join(sorted(handed_back))}"
        if self._dry_run:
            log.info("%s; nothing was written in this dry run", what)
        elif unsettled := self.fleet.unsettled() & concerned:
            log.warning("%s; not every unit could be left safe: %s", what, ", ".join(sorted(unsettled)))
        else:
            log.info("%s; each %sunit has its last command", what, "other " * bool(handed_back))


def _hand_back(decision: Decision) -> dict[str, Collection[str]]:
    """The unit that forms the grid must be free to take up the balance. If it is a machine, it runs on."""
    points: dict[str, Collection[str]] = dict.fromkeys(decision.handed_back, WRITES.keys())
    if decision.forming_unit and (command := decision.commands.get(decision.forming_unit)):
        points[decision.forming_unit] = _POWERS.difference(command.setpoints)
    return points


def _steered(devices: Iterable[Device]) -> dict[str, list[tuple[object, ...]]]:
    """What each unit's commands go to. A change of time-outs or of a rating is none of that."""
    links: dict[str, list[tuple[object, ...]]] = {}
    for device in devices:
        if points := device.profile.writes - set(device.link.ignore):
            where = (device.link.endpoint, device.unit_id, device.link.profile, device.names, points)
            links.setdefault(device.unit, []).append(where)
    return links
