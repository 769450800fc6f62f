"""Puts the controller together: the service, its companions, the web server and the signals."""

import asyncio
import logging
import signal
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from controller.announce.announcer import announce
from controller.review import review
from controller.runtime.loop.service import Companion, Service
from controller.runtime.wiring import devices_of
from controller.site import Site
from controller.web.server import WebServer


def _planning(service: Service) -> AbstractContextManager[object]:
    """A site that neither plans nor is fed prices loads none of that code."""
    table = service.site.planning
    if not (service.site.control.follows_plan or table.files or table.topics or table.tariff):
        return nullcontext()
    from controller.app.planning import planning

    return planning(service)


COMPANIONS: tuple[Companion, ...] = (announce, _planning)
_MOST_WARNINGS = 100  # the log drops what it cannot keep up with

log = logging.getLogger(__name__)


async def control(
    path: Path, site: Site, state_dir: Path, stop: asyncio.Event, *, dry_run: bool = False
) -> None:
    """Control the site until `stop` is set. SIGHUP reloads the site file."""
    hung_up = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
    with Service(path, site, state_dir, COMPANIONS, dry_run=dry_run) as service, WebServer(service):
        doing = "watching (dry run: nothing is sent)" if dry_run else "controlling"
        log.info(
            "%s %s; status at http://%s/, state in %s", doing, site.site.name, site.web.listen, state_dir
        )
        reloading = asyncio.create_task(_reload_when(hung_up, service))
        try:
            await service.run(stop)
        finally:
            reloading.cancel()


async def _reload_when(hung_up: asyncio.Event, service: Service) -> None:
    await asyncio.to_thread(_log_warnings, service.site, service.path)
    while await hung_up.wait():
        hung_up.clear()
        before = service.site
        try:
            await service.reload()
        except Exception as error:
            service.cycle.note_bug("reloading", error, service.clock.peek().clock_s)
        if service.site is not before:
            await asyncio.to_thread(_log_warnings, service.site, service.path)


def _log_warnings(site: Site, path: Path) -> None:
    """The lines that `check` gives. They are advice, so a failure to find them stops nothing."""
    try:
        lines = review(site, devices_of(site, path))
    except Exception:
        log.exception("the site file could not be reviewed")
        return
    for line in lines[:_MOST_WARNINGS]:
        log.warning("%s", line, extra={"always": True})
    if left_out := lines[_MOST_WARNINGS:]:
        log.warning("`microgrid check` gives %d more warnings", len(left_out), extra={"always": True})
