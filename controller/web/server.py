"""The web server. It has a thread and an event loop of its own, so that it cannot hold up a cycle."""

import asyncio
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from controller.history import Archive
from controller.runtime.cycle import Outcome
from controller.runtime.loop.service import Service
from controller.web import looks, trend
from controller.web.changes import Changes
from controller.web.connections import accept
from controller.web.feed import Feed
from controller.web.gate import Gate
from controller.web.token import read_token
from controller.web.views import Views
from drivers.errors import InputError

MAX_BODY_BYTES = 4096

_WAITING = 1024  # connections in the kernel's queue, which take no file descriptor
_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "microgrid",
}

# aiohttp logs the bytes of a malformed request, and those may hold the token.
_UNHEARD = logging.Logger("aiohttp", logging.CRITICAL + 1)


class WebServer:
    def __init__(self, service: Service) -> None:
        """Raises `InputError` if the token that the site names is missing."""
        self._service, self._token = service, read_token(service.site.web, service.path)
        self._feed = Feed(service, accepts_changes=bool(self._token))
        self._stop = asyncio.Event()

    def __enter__(self) -> "WebServer":
        """Raises `InputError` if the address cannot be listened on."""
        serving, self._loop = self._serve(self._listen()), asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[serving], name="web", daemon=True
        )
        self._thread.start()
        self._service.listeners.append(self._hand_over)
        return self

    def __exit__(self, *_: object) -> None:
        self._service.listeners.remove(self._hand_over)
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2)
        if not self._thread.is_alive():
            self._loop.close()

    def _hand_over(self, outcome: Outcome) -> None:
        self._loop.call_soon_threadsafe(self._feed.take, outcome)

    def _listen(self) -> socket.socket:
        table = self._service.site.web
        host, port = table.address
        try:
            return socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=_WAITING
            )
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "no such address"
            raise InputError(
                self._service.path, "web.listen", f"cannot listen on {table.listen}: {cause}"
            ) from None

    async def _serve(self, listener: socket.socket) -> None:
        runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=_UNHEARD,
            shutdown_timeout=0.2,
            keepalive_timeout=30,
            lingering_time=1,
            auto_decompress=False,
        )
        await runner.setup()
        assert runner.server
        accepting = asyncio.create_task(accept(listener, runner.server))
        with suppress(InputError):  # without a history, the charts start empty
            archive, site = Archive(self._service.state_dir, salvaging=False), self._service.site
            self._feed.trend.begin_with(await asyncio.to_thread(trend.recorded, archive, site, time.time()))
        await self._stop.wait()
        accepting.cancel()
        await asyncio.wait([accepting])
        await runner.cleanup()

    def _application(self) -> web.Application:
        service, feed = self._service, self._feed
        gate, views = Gate(service.site.web, self._token), Views(service, feed)
        changes = Changes(service, feed, self._token)
        app = web.Application(middlewares=[gate.middleware], client_max_size=MAX_BODY_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.add_routes(
            [
                web.get("/", _page),
                web.get("/static/looks.js", looks.script),
                web.get("/static/looks.css", looks.styles),
                web.static("/static", _STATIC),
                web.get("/healthz", views.health),
                web.get("/metrics", views.metrics),
                web.get("/api/status", views.status),
                web.get("/api/trend", views.trend),
                web.get("/api/events", views.events),
                web.get("/api/explain", views.explain),
                web.post("/api/overrides", changes.set_override),
                web.delete("/api/overrides/{id}", changes.cancel_override),
                web.post("/api/alarms/acknowledge", changes.acknowledge),
            ]
        )
        return app


async def _page(_: web.Request) -> web.FileResponse:
    return web.FileResponse(_STATIC / "index.html")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
