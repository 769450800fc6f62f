"""The running controller: the cycle on the monotonic clock, and everything around it."""

import asyncio
import copy
import gc
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import time as time_of_day
from pathlib import Path

from controller.dispatch import Alert
from controller.history import History
from controller.history.state import lock_state_dir
from controller.runtime.clock import Now
from controller.runtime.cycle import Cycle, Outcome
from controller.runtime.loop import systemd
from controller.runtime.loop.field import Field
from controller.runtime.loop.jobs import Daily, Jobs
from controller.runtime.report.event_log import EventLog
from controller.runtime.report.record import CycleRecorder
from controller.runtime.state.saved import resumed
from controller.runtime.state.store import StateStore
from controller.runtime.wiring import linked_devices, naming
from controller.site import Site, load_site
from drivers.device import Device
from drivers.errors import InputError

# Work beside the cycle, such as planning. Making one only checks its settings and secrets; entering it
# starts the work. It is left, and made and entered anew, when the site file changes.
Companion = Callable[["Service"], AbstractContextManager[object]]

_CYCLES_TO_LOSE = 3
_LAST_SEND_S = 2.0
_PRUNE_AT = time_of_day(2, 30)
_YOUNG_OBJECTS = 50_000  # at Python's 700, a large cycle's live objects are searched for garbage many times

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
        self._event_log = EventLog()
        self._turn = asyncio.Lock()  # a new site file goes in between two cycles
        self._settled = asyncio.Lock()  # and neither during the start nor during the stop
        self._wake = asyncio.Event()
        self._refused_site = ""
        self._completed_s: float | None = None
        self._overruns = self._lost_cycles = 0
        self.jobs = Jobs()
        # Both are called on the control path, so they must only queue work or look something up.
        self.listeners: list[Callable[[Outcome], None]] = []
        self.watchers: list[Callable[[], list[Alert]]] = []
        self.latest: tuple[Outcome, Mapping[str, float]] | None = None  # with the controller's health

    def __enter__(self) -> "Service":
        with ExitStack() as stack:
            stack.enter_context(lock_state_dir(self.state_dir))
            self._state_store = StateStore(self.state_dir, dry_run=self.dry_run)
            stack.callback(self._state_store.close)
            self.clock = self._state_store.clock
            self.cycle = Cycle(self.site, self._state_store.found, dry_run=self.dry_run)
            self._field = self._make_field(self.site, self._devices)
            self._use_history(self._make_history(self.site))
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
                await self.connect(stop)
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

    async def connect(self, stop: asyncio.Event) -> None:
        """Open the links, and square the saved timers with what the units show."""
        with self._contained("a driver"):
            await self._field.connect(self.cycle.memory, stop=stop)
            self.cycle.memory = resumed(
                self.cycle.memory, self._field.fleet.readings(), self.clock.peek().clock_s
            )
        # What exists by now stays, and a full collection of it would cost a large site a whole cycle.
        gc.collect()
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)

    async def run_cycle(self) -> None:
        """Read, decide, write and record, once."""
        began_s = time.monotonic()
        with self._contained("a driver"):
            await self._field.poll()
        if (now := self.clock.tick()).stepped_s:
            self.jobs.clock_stepped()
        outcome = self._step(now)
        acknowledged = any(change == "acknowledged" for change, _ in outcome.alarm_changes)
        if outcome.events or outcome.alarm_changes or self._state_store.is_due(now.clock_s):
            with self._contained("saving the state"):
                self._state_store.save(
                    self.cycle.saved, now.clock_s, urgent=bool(outcome.events) or acknowledged
                )
        with self._contained("a driver"):
            await self._field.write(outcome, self._state_store)

        health = {
            "cycle_ms": 1000 * (time.monotonic() - began_s),
            "overruns": self._overruns,
            "rejected": self.cycle.screen.rejected,
            "alarms": len(outcome.alarms),
            "dry_run": self.dry_run,
            **self.history.counts(),
        }
        self.latest = outcome, {name: float(value) for name, value in health.items()}
        with self._contained("recording"):
            self._recorder.write(*self.latest)
        for listener in (self._event_log.tell, *self.listeners):
            with self._contained("reporting"):
                listener(outcome)

    def why_unsaved(self, timeout_s: float) -> str | None:
        """Wait, off the control path, for the last cycle's state to reach the disk. None if it has."""
        return self._state_store.why_unsaved(timeout_s)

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
        field = await asyncio.to_thread(self._make_field, site, devices) if rewired else None
        history, old_history = await asyncio.to_thread(self._make_history, site), self.history
        await asyncio.to_thread(self._accompanied.close)
        async with self._turn:
            if field:
                await self._rewire(field)
            self.site, self._devices = site, devices
            self.cycle.change_site(site)
            self._use_history(history)  # it queues until it is started
        self._wake.set()
        await asyncio.to_thread(old_history.close, 0)
        await asyncio.to_thread(history.start)
        await asyncio.to_thread(self._accompany)

    async def _guarded_cycle(self) -> None:
        with self._contained("a cycle"):
            await self.run_cycle()
            systemd.cycle_completed(self.site.control.interval_s, first=self._completed_s is None)
            self._completed_s = time.monotonic()

    @contextmanager
    def _contained(self, part: str) -> Iterator[None]:
        """A bug in this part raises an alarm, and the other parts still have their turn."""
        try:
            yield
        except Exception as error:
            self.cycle.note_bug(part, error, self.clock.peek().clock_s)

    def _step(self, now: Now) -> Outcome:
        """Units hold their set-points through a few lost cycles. After that, nothing is taken as known."""
        problems, fleet = self._problems(now.clock_s), self._field.fleet
        try:
            outcome = self.cycle.step(now, fleet.readings(), fleet.writable(), problems, fleet.causes())
        except Exception as error:
            self._lost_cycles += 1
            if self._lost_cycles <= _CYCLES_TO_LOSE:
                raise
            self.cycle.note_bug("a cycle", error, now.clock_s)
            return self.cycle.step(now, {}, fleet.writable(), problems)
        self._lost_cycles = 0
        return outcome

    def _problems(self, clock_s: float) -> list[Alert]:
        problems = [Alert("", code, message) for code, message in self.history.problems()]
        problems += self._state_store.problems(clock_s)
        if self._refused_site:
            problems.append(Alert("", "site_refused", self._refused_site))
        for watcher in tuple(self.watchers):
            with self._contained("watching"):
                problems += watcher()
        with self._contained("a driver"):
            problems += [Alert(*problem) for problem in self._field.fleet.problems()]
        return problems

    async def _rewire(self, field: Field) -> None:
        await self._field.give_way(field, self.cycle.shutdown())
        dead = {problem.unit for problem in self._field.fleet.problems() if problem.code == "offline"}
        await self._field.fleet.close()
        self._field = field
        await field.connect(self.cycle.memory, dead=dead)

    async def _part(self) -> None:
        try:
            if self.latest:
                clock_s = self.clock.peek().clock_s
                shutdown = self.cycle.shut_down(clock_s)
                self._state_store.save(self.cycle.saved, clock_s, urgent=True)
                self.history.note(None, "stop", "", {"dry_run": self.dry_run})
                await self._field.stop(shutdown)
        finally:
            await self._field.fleet.close()

    def _make_field(self, site: Site, devices: list[Device]) -> Field:
        return Field(site, devices, self.state_dir, dry_run=self.dry_run)

    def _make_history(self, site: Site) -> History:
        with naming(self.path):
            return History(site, self.state_dir)

    def _use_history(self, history: History) -> None:
        self.history, self._recorder = history, CycleRecorder(history, self.site)
        self.jobs.add("prune", history.prune, Daily(_PRUNE_AT, self.site.site.zone))

    def _accompany(self) -> None:
        for companion in self._companions:
            self._accompanied.enter_context(companion(self))
