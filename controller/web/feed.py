"""The cycles as the web server's thread sees them. Each is encoded once, however many ask for it."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress

from controller.runtime.cycle import Outcome
from controller.runtime.loop.service import Service
from controller.runtime.report.status import describe, describe_start
from controller.web.metrics import exposition
from controller.web.trend import Trend


class Feed:
    def __init__(self, service: Service, *, accepts_changes: bool) -> None:
        self._service, self._accepts_changes = service, accepts_changes
        self._waiting: dict[asyncio.Future[Outcome], Callable[[Outcome], bool]] = {}
        self._texts: dict[tuple[str, bool], bytes] = {}
        self.trend = Trend()
        self.last_event_s = 0.0  # on the monotonic clock

    def take(self, outcome: Outcome) -> None:
        self._texts.clear()
        for future, shows_it in self._waiting.items():
            if not future.done() and shows_it(outcome):
                future.set_result(outcome)
        if outcome.events or outcome.alarm_changes:
            self.last_event_s = time.monotonic()
        self.trend.add(outcome)

    async def cycle_that(self, shows_it: Callable[[Outcome], bool], within_s: float) -> Outcome | None:
        """The next such cycle, or None if there is none in time."""
        future: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._waiting[future] = shows_it
        try:
            with suppress(TimeoutError):
                return await asyncio.wait_for(future, within_s)
            return None
        finally:
            del self._waiting[future]

    def status(self) -> bytes:
        return self._once("status", self._status)

    def metrics(self) -> bytes:
        service = self._service
        return self._once(
            "metrics", lambda fresh: exposition(service.site, service.latest if fresh else None)
        )

    def chart(self, span_s: int | None) -> bytes:
        return self._once(f"trend {span_s}", lambda _: _json(self.trend.chart(span_s)))

    def _status(self, fresh: bool) -> str:
        service = self._service
        if latest := service.latest:
            status = describe(*latest)
        else:
            status = describe_start(service.site, service.clock.peek().time_s, dry_run=service.dry_run)
        return _json(status | {"stale": not fresh, "accepts_changes": self._accepts_changes})

    def _once(self, name: str, encode: Callable[[bool], str]) -> bytes:
        key = name, self._service.healthy
        if key not in self._texts:
            self._texts[key] = encode(key[1]).encode()
        return self._texts[key]


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
