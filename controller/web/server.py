"""The web server. It has a thread and an event loop of its own, so that it cannot hold up a cycle."""

import asyncio
import os
import socket
import threading
from pathlib import Path

from aiohttp import web

from controller.runtime.service import Service
from controller.runtime.status import describe
from drivers.errors import InputError


class WebServer:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()

    def __enter__(self) -> "WebServer":
        """Raises `InputError` if the address cannot be listened on."""
        service = self._service
        host, port = service.site.web.address
        try:
            listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "no such address"
            raise InputError(
                service.path, "web.listen", f"cannot listen on {service.site.web.listen}: {cause}"
            ) from None
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._serve(listener)], name="web", daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2)

    async def _serve(self, listener: socket.socket) -> None:
        app = web.Application()
        app.add_routes([web.get("/api/status", self._status), web.get("/healthz", self._health)])
        app.add_routes([web.get("/", self._page)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._stop.wait()
        await runner.cleanup()

    async def _page(self, _: web.Request) -> web.FileResponse:
        return web.FileResponse(Path(__file__).with_name("static") / "index.html")

    async def _status(self, _: web.Request) -> web.Response:
        if (latest := self._service.latest) is None:
            return web.json_response({"error": "no cycle has completed yet"}, status=503)
        return web.json_response(describe(*latest))

    async def _health(self, _: web.Request) -> web.Response:
        healthy = self._service.healthy
        return web.Response(
            status=200 if healthy else 503, text="ok\n" if healthy else "cycles do not complete\n"
        )
