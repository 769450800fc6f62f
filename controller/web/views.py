"""The requests that only read."""

import asyncio
import json
import time
from collections.abc import Callable
from functools import partial

from aiohttp import web

from controller.history import Archive
from controller.lookback.explain import explain
from controller.lookback.record import Record
from controller.lookback.words import moment_s, tell_event
from controller.runtime.loop.service import Service
from controller.series import format_time
from controller.web.feed import Feed
from controller.web.gate import Refusal
from controller.web.trend import STEPS_S
from drivers.errors import InputError, suggestion

_FIRST_CYCLE_S = 1.0
_EVENT_KINDS = (
    "alarm",
    "override",
    "phase",
    "load",
    "trip",
    "mode",
    "clock",
    "counter_reset",
    "stop",
    "damage",
)
_ON_DISK_S = 5.0  # how long an event may take to reach the history
_REREAD_S = 0.25, 60.0  # while events may be on their way, and otherwise
_MAX_KEPT = 8


class Views:
    def __init__(self, service: Service, feed: Feed) -> None:
        self._service, self._feed = service, feed
        self._archive = Archive(service.state_dir, salvaging=False)
        self._reading = asyncio.Lock()  # one search of the history at a time
        self._events: dict[tuple[str | None, int, int], tuple[float, str]] = {}

    async def status(self, _: web.Request) -> web.Response:
        if self._service.latest is None:
            await self._feed.cycle_that(lambda _: True, _FIRST_CYCLE_S)
        return web.Response(body=self._feed.status(), content_type="application/json")

    async def health(self, _: web.Request) -> web.Response:
        if self._service.healthy:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="cycles do not complete\n")

    async def metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=self._feed.metrics(), headers=headers)

    async def trend(self, request: web.Request) -> web.Response:
        spans_s, text = {str(span_s): span_s for span_s in STEPS_S}, request.query.get("span_s")
        if text and text not in spans_s:
            raise InputError("", "span_s", f"should be one of {', '.join(spans_s)}")
        return web.Response(body=self._feed.chart(spans_s.get(text or "")), content_type="application/json")

    async def events(self, request: web.Request) -> web.Response:
        if (kind := request.query.get("kind")) not in (None, *_EVENT_KINDS):
            raise InputError("", "kind", f"unknown kind{suggestion(str(kind)[:40], _EVENT_KINDS)}")
        key = kind, _count(request, "days", 7, most=92), _count(request, "limit", 100, most=1000)
        async with self._reading:
            if key not in self._events or self._is_outdated(self._events[key][0]):
                if len(self._events) >= _MAX_KEPT:
                    self._events.clear()
                self._events[key] = time.monotonic(), await _searched(partial(self._read_events, *key))
            return web.json_response(text=self._events[key][1])

    async def explain(self, request: web.Request) -> web.Response:
        try:
            time_s = moment_s(request.query.get("at", "now"), self._service.site.site.zone, time.time())
        except ValueError as error:
            raise InputError("", "at", str(error)) from None
        async with self._reading:
            text = await _searched(lambda: explain(Record(self._service.state_dir, salvaging=False), time_s))
        return web.Response(text=f"{text}\n")

    def _is_outdated(self, read_s: float) -> bool:
        settled = read_s > self._feed.last_event_s + _ON_DISK_S
        return time.monotonic() - read_s > _REREAD_S[settled]

    def _read_events(self, kind: str | None, days: int, limit: int) -> str:
        now_s = time.time()
        for span_s in (600, 6 * 3600, days * 86_400):  # a flapping site has many, and few are wanted
            if len(found := self._archive.events(now_s - span_s, now_s + 1, kind)) >= limit:
                break
        newest = [
            {"time": format_time(e.time_s), "kind": e.kind, "unit": e.unit, "text": tell_event(e), **e.data}
            for e in reversed(found[-limit:])
        ]
        return json.dumps(newest)


async def _searched(search: Callable[[], str]) -> str:
    try:
        return await asyncio.to_thread(search)
    except InputError as error:
        raise Refusal(404, f"the history {error.cause}") from None


def _count(request: web.Request, name: str, default: int, *, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 0 < int(text) <= most):
        raise InputError("", name, f"should be a whole number from 1 to {most}")
    return int(text)
