"""The running controller: the cycle on the monotonic clock, and everything around it."""

import asyncio
import copy
import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from datetime import time as time_of_day
from pathlib import Path

from controller.dispatch import Alert
from controller.dispatch.memory import TOLD_TO_RUN
from controller.history import History
from controller.history.state import lock_state_dir
from controller.runtime import systemd
from controller.runtime.cycle import Cycle, Outcome
from controller.runtime.jobs import Daily, Jobs
from controller.runtime.keeper import Keeper
from controller.runtime.narrator import Narrator
from controller.runtime.record import Scribe
from controller.runtime.wiring import linked_devices
from controller.site import Site, load_site
from drivers.device import Device
from drivers.errors import InputError
from drivers.fleet import Fleet

# Work beside the cycle, such as planning. Making one only checks its settings and secrets; entering it
# starts the work. It is left, and made and entered anew, when the site file changes.
Companion = Callable[["Service"], AbstractContextManager[object]]

_POLL_SHARE, _LONGEST_POLL_S = 0.5, 2.0
_SAVE_SHARE, _LONGEST_SAVE_S = 0.3, 1.0
_FIRST_READ_S, _FIRST_READ_RUNNING_S = 3.0, 12.0
_PARTING_S, _LAST_SEND_S = 2.5, 2.0
_PRUNE_AT = time_of_day(2, 30)

log = logging.getLogger(__name__)


class Service:
    """`with Service(...) as service: await service.run(stop)`. Bad input raises `InputError`."""

    def __init__(
        self,
        path: Path,
        site: Site,
        state_dir: Path,
        companions: Sequence[Companion] = (),
        *,
        dry_run: bool = False,
    ) -> None:
        self.path, self.site, self.state_dir, self.dry_run = path, site, state_dir, dry_run
        self._devices = linked_devices(site, path)
        self._companions, self._accompanied = companions, ExitStack()
        self._narrator = Narrator()
        self._turn = asyncio.Lock()  # a new site file goes in between two cycles
        self._settled = asyncio.Lock()  # and neither during the start nor during the stop
        self._wake = asyncio.Event()
        self._refused_site = ""
        self._completed_s: float | None = None
        self._overruns = 0
        self.jobs = Jobs()
        # Both are called on the control path, so they must only queue work or look something up.
        self.listeners: list[Callable[[Outcome], None]] = []
        self.watchers: list[Callable[[], list[Alert]]] = []
        self.latest: tuple[Outcome, Mapping[str, float]] | None = None  # with the controller's health

    def __enter__(self) -> "Service":
        with ExitStack() as stack:
            stack.enter_context(lock_state_dir(self.state_dir))
            self._keeper = Keeper(self.state_dir, dry_run=self.dry_run)
            stack.callback(self._keeper.close)
            self.clock = self._keeper.clock
            self.cycle = Cycle(self.site, self._keeper.found, dry_run=self.dry_run)
            self._fleet = self._make_fleet(self.site, self._devices)
            self._use_history(History(self.site, self.state_dir))
            self.history.start()
            stack.callback(lambda: self.history.close(_LAST_SEND_S))
            self.jobs.start()
            stack.callback(self.jobs.close)
            self.jobs.run_now("prune")  # a gateway may be off every night
            stack.callback(self._accompanied.close)
            self._accompany()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def healthy(self) -> bool:
        """Whether cycles complete."""
        patience_s = max(5 * self.site.control.interval_s, 5.0)
        return self._completed_s is not None and time.monotonic() - self._completed_s < patience_s

    async def run(self, stop: asyncio.Event) -> None:
        """Control the site until `stop` is set, then leave each unit safe."""
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: self._wake.set())
        try:
            async with self._settled:
                await self._connect(self.site.units.keys(), stop)
            due_s = time.monotonic()
            while not stop.is_set():
                async with self._turn:
                    await self._guarded_cycle()
                due_s += self.site.control.interval_s
                if due_s < time.monotonic():  # late: carry on from now, with no burst to catch up
                    due_s, self._overruns = time.monotonic(), self._overruns + 1
                    await asyncio.sleep(0)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), due_s - time.monotonic())
                    self._wake.clear()
                    due_s = time.monotonic()
        finally:
            stopping.cancel()
            systemd.notify("STOPPING=1")
            async with self._settled:
                await self._part()

    async def run_cycle(self) -> None:
        """Read, decide, write and record, once."""
        began_s = time.monotonic()
        await self._fleet.poll(min(_POLL_SHARE * self.site.control.interval_s, _LONGEST_POLL_S))
        now = self.clock.tick()
        problems = self._problems(now.clock_s)
        outcome = self.cycle.step(now, self._fleet.readings(), self._fleet.writable(), problems)
        acknowledged = any(change == "acknowledged" for change, _ in outcome.alarm_changes)
        if outcome.events or outcome.alarm_changes or self._keeper.is_due(now.clock_s):
            self._keeper.save(self.cycle.saved, now.clock_s, urgent=bool(outcome.events) or acknowledged)
        await self._write(outcome)

        health = {
            "cycle_ms": 1000 * (time.monotonic() - began_s),
            "overruns": self._overruns,
            "rejected": self.cycle.screen.rejected,
            "alarms": len(outcome.alarms),
            "dry_run": self.dry_run,
            **self.history.counts(),
        }
        self.latest = outcome, {name: float(value) for name, value in health.items()}
        self._scribe.write(*self.latest)
        self._narrator.tell(outcome)
        if now.stepped_s:
            self.jobs.clock_stepped()
        for listener in tuple(self.listeners):
            listener(outcome)

    async def reload(self) -> None:
        """Take up the site file as it is now. A bad one is refused, and the old one stays."""
        async with self._settled:
            site, devices = self.site, self._devices
            try:
                await self._take_up(*await asyncio.to_thread(self._vetted))
            except InputError as error:
                log.warning("the changed site file is refused: %s", error, extra={"always": True})
                self._refused_site = f"the changed site file is refused, and would stop a restart: {error}"
                if self.site is not site:  # a companion failed only as it was entered
                    await self._take_up(site, devices)
            else:
                log.info("%s is reloaded", self.path)
                self._refused_site = ""
            self._wake.set()  # the next cycle may be an hour away

    def _vetted(self) -> tuple[Site, list[Device]]:
        """The site file as it is now, checked while nothing that runs is touched."""
        site = load_site(self.path)
        if site.web != self.site.web:
            raise InputError(self.path, "web", "a change here needs a restart")
        trial = copy.copy(self)
        trial.site = site
        for companion in self._companions:
            companion(trial)
        return site, linked_devices(site, self.path)

    async def _take_up(self, site: Site, devices: list[Device]) -> None:
        rewired = devices != self._devices or site.control.interval_s != self.site.control.interval_s
        fleet = await asyncio.to_thread(self._make_fleet, site, devices) if rewired else None
        history, former_history = await asyncio.to_thread(History, site, self.state_dir), self.history
        await asyncio.to_thread(self._accompanied.close)
        async with self._turn:
            if fleet:
                await self._rewire(site, fleet)
            self.site, self._devices = site, devices
            self.cycle.change_site(site)
            self._use_history(history)  # it queues until it is started
        self._wake.set()
        await asyncio.to_thread(former_history.close, 0)
        await asyncio.to_thread(history.start)
        await asyncio.to_thread(self._accompany)

    async def _guarded_cycle(self) -> None:
        try:
            await self.run_cycle()
        except Exception as error:
            self.cycle.note_bug("a cycle", error, self.clock.peek().clock_s)
        else:
            systemd.cycle_completed(self.site.control.interval_s, first=self._completed_s is None)
            self._completed_s = time.monotonic()

    async def _write(self, outcome: Outcome) -> None:
        setpoints, protective = outcome.setpoints, outcome.protective
        starting = {event.unit for event in outcome.events if event.data.get("phase") == "starting"}
        if starting:  # a start is on disk before it is sent, so that a crash cannot cause a second one
            others = {name: points for name, points in setpoints.items() if name not in starting}
            self._fleet.write(others, protective=protective)
            wait_s = min(_SAVE_SHARE * self.site.control.interval_s, _LONGEST_SAVE_S)
            await asyncio.to_thread(self._keeper.wait, wait_s)
        self._fleet.write(setpoints, protective=protective)

    def _problems(self, clock_s: float) -> list[Alert]:
        problems = [Alert("", code, message) for code, message in self.history.problems()]
        if not any(alert.code == "history_unwritable" for alert in problems):  # one cause, one alarm
            problems += self._keeper.problems(clock_s)
        if self._refused_site:
            problems.append(Alert("", "site_refused", self._refused_site))
        problems += [alert for watcher in tuple(self.watchers) for alert in watcher()]
        return problems + [Alert(*problem) for problem in self._fleet.problems()]

    async def _connect(self, names: Collection[str], stop: asyncio.Event | None = None) -> None:
        """Give these units a moment, so that nothing is stopped for want of a first reading."""
        running = any(state.phase in TOLD_TO_RUN for state in self.cycle.memory.machines.values())
        await self._fleet.start()
        deadline_s = time.monotonic() + (_FIRST_READ_RUNNING_S if running else _FIRST_READ_S)
        while time.monotonic() < deadline_s and not (stop and stop.is_set()):
            await self._fleet.poll(_POLL_SHARE)
            readings = self._fleet.readings()
            ages_s = [[r.age_s for r in readings.get(name, {}).values()] for name in names]
            if all(ages.count(None) < len(ages) for ages in ages_s if ages):
                return
            await asyncio.sleep(0.1)

    async def _rewire(self, site: Site, fleet: Fleet) -> None:
        """Units that leave the site are left safe; the others hold their set-points meanwhile."""
        if gone := self.site.units.keys() - site.units.keys():
            await self._leave_safe(gone)
        dead = {problem.unit for problem in self._fleet.problems() if problem.code == "offline"}
        await self._fleet.close()
        self._fleet = fleet
        await self._connect(site.units.keys() - dead)

    async def _leave_safe(self, names: Collection[str]) -> bool:
        commands = self.cycle.parting().commands
        self._fleet.write({name: commands[name].setpoints for name in names}, protective=names)
        return await self._fleet.flush(_PARTING_S)

    async def _part(self) -> None:
        try:
            if self.latest:
                clock_s = self.clock.peek().clock_s
                self.cycle.part(clock_s)
                self._keeper.save(self.cycle.saved, clock_s, urgent=True)
                self.history.note(None, "stop", "", {})
                if await self._leave_safe(self.site.units):
                    log.info("stopped" if self.dry_run else "stopped; each unit is left safe")
                else:
                    log.warning("stopped; not every unit could be reached to leave it safe")
        finally:
            await self._fleet.close()

    def _make_fleet(self, site: Site, devices: list[Device]) -> Fleet:
        interval_s = site.control.interval_s
        return Fleet(devices, interval_s=interval_s, read_only=self.dry_run, state_dir=self.state_dir)

    def _use_history(self, history: History) -> None:
        self.history, self._scribe = history, Scribe(history, self.site)
        self.jobs.add("prune", history.prune, Daily(_PRUNE_AT, self.site.site.zone))

    def _accompany(self) -> None:
        for companion in self._companions:
            self._accompanied.enter_context(companion(self))
