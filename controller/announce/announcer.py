"""The companion that does the telling, on a thread and an event loop of its own."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from controller.announce.delivery import TICK_S, Delivery
from controller.announce.outbox import Ledger, Outbox
from controller.announce.people import Recipient
from controller.announce.publisher import Publisher, Retained
from controller.announce.topics import refuse_shared_topics
from controller.dispatch import Alert
from controller.history.state import StateFile
from controller.runtime.cycle import Outcome
from controller.runtime.loop.service import Service
from controller.runtime.wiring import devices_of

_MAX_QUEUED = 100
_LONGEST_PAUSE_S = 120.0
_LAST_SEND_S = 2.0
_FLUSHES, _FLUSH_WINDOW_S = 30, 1800.0  # an alarm that comes and goes must not wear out the card

log = logging.getLogger(__name__)


@dataclass
class Told:
    """What outlasts a restart. It is stored as JSON, so a new field needs a default."""

    mqtt: Ledger = field(default_factory=Ledger)
    notify: dict[str, Ledger] = field(default_factory=dict)
    retained: Retained = field(default_factory=Retained)


def announce(service: Service) -> AbstractContextManager[object]:
    return Announcer(service) if service.site.mqtt or service.site.notify else nullcontext()


class Announcer:
    def __init__(self, service: Service) -> None:
        """Raises `InputError` for a missing secret, or a topic that is a device's."""
        self._service, site, path = service, service.site, service.path
        if site.mqtt:
            refuse_shared_topics(site, devices_of(site, path), path)
        self._publisher = Publisher(site, site.mqtt, path, dry_run=service.dry_run) if site.mqtt else None
        self._recipients = {
            name: Recipient(site, name, path, dry_run=service.dry_run) for name in site.notify
        }
        self._outcomes: deque[Outcome] = deque(maxlen=_MAX_QUEUED)
        self._flushed_s: deque[float] = deque(maxlen=_FLUSHES)
        self._adapter = TypeAdapter(Told)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="announce", daemon=True)

    def __enter__(self) -> "Announcer":
        service = self._service
        self._file = StateFile(service.state_dir / f"announced{'-dry-run' if service.dry_run else ''}.json")
        try:
            self._told = self._adapter.validate_python(self._file.load() or {})
        except ValueError:
            self._told, self._file.damaged = Told(), "the record of alarms that were sent was damaged"
        if self._file.damaged:
            log.warning("%s; alarms that stand are sent again", self._file.damaged)
        self._deliveries = list(self._make_deliveries())
        self._thread.start()
        service.listeners.append(self._outcomes.append)
        service.watchers.append(self._problems)
        return self

    def __exit__(self, *_: object) -> None:
        self._service.listeners.remove(self._outcomes.append)
        self._service.watchers.remove(self._problems)
        self._closing.set()
        self._thread.join(_LAST_SEND_S + 3)
        self._file.close()

    def _make_deliveries(self) -> Iterator[Delivery]:
        told, tables = self._told, self._service.site.notify
        restarted = self._service.latest is None
        told.notify = {name: told.notify.get(name, Ledger()) for name in tables}
        for name, table in tables.items():
            outbox = Outbox(told.notify[name], table.min_severity, table.clear_after_s, restarted=restarted)
            yield Delivery(outbox, self._recipients[name].send, _LONGEST_PAUSE_S)
        if self._publisher:
            yield Delivery(Outbox(told.mqtt, restarted=restarted), self._publisher.send, longest_pause_s=1.0)

    def _problems(self) -> list[Alert]:
        found = []
        if troubles := [f"{name}: {each.trouble}" for name, each in self._recipients.items() if each.trouble]:
            found.append(Alert("", "notify_failing", f"alarms cannot be sent to {'; '.join(troubles)}"))
        if self._publisher and not (connection := self._publisher.connection).connected:
            found.append(
                Alert("", "mqtt_unreachable", f"{connection.endpoint.address}: {connection.trouble}")
            )
        if not self._thread.is_alive() and not self._closing.is_set():
            found.append(Alert("", "internal_error", "alarms are no longer sent; the log has the details"))
        return found

    def _run(self) -> None:
        try:
            asyncio.run(self._work())
        except Exception:
            log.exception("sending alarms failed")

    async def _work(self) -> None:
        async with asyncio.TaskGroup() as group:
            jobs = [each.check() for each in self._recipients.values()]
            jobs += [delivery.run(self._save) for delivery in self._deliveries]
            if self._publisher:
                jobs.append(
                    self._publisher.run(lambda: self._service.latest, self._told.retained, self._save)
                )
            tasks = [group.create_task(job) for job in jobs]
            while not self._closing.is_set():
                await asyncio.sleep(TICK_S)
                self._take_in()
            # A message that is cut off may have arrived, and would then be sent twice.
            deadline_s = time.monotonic() + _LAST_SEND_S
            while any(each.busy for each in self._deliveries) and time.monotonic() < deadline_s:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S / 5)
            for task in tasks:
                task.cancel()

    def _take_in(self) -> None:
        changed = False
        for _ in range(len(self._outcomes)):
            outcome = self._outcomes.popleft()
            snapshot = outcome.snapshot
            for delivery in self._deliveries:
                changed |= delivery.outbox.note(outcome.alarms, snapshot.clock_s, snapshot.time_s)
        if changed:
            self._save()

    def _save(self) -> None:
        flushed_s, now_s = self._flushed_s, time.monotonic()
        if urgent := len(flushed_s) < _FLUSHES or now_s - flushed_s[0] > _FLUSH_WINDOW_S:
            flushed_s.append(now_s)
        self._file.save(self._adapter.dump_python(self._told, mode="json"), urgent=urgent)
