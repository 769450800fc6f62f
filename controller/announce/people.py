"""Alarms for people, through one of the services that Apprise knows."""

import asyncio
import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from subprocess import DEVNULL, PIPE

from controller.announce import apprise_call
from controller.announce.outbox import Notice
from controller.lookback.words import local
from controller.site import Site
from drivers.errors import InputError
from drivers.secret import read_secret

TIMEOUT_S = 60

_TROUBLES = {apprise_call.DONE: "", apprise_call.UNKNOWN_URL: "Apprise does not understand its URL"}


class Recipient:
    def __init__(self, site: Site, name: str, path: Path, *, dry_run: bool = False) -> None:
        """Raises `InputError` if the URL or Apprise is missing."""
        self._site, self._dry_run, table = site, dry_run, site.notify[name]
        self._url = read_secret(table.url_env, table.url_file, path, f"notify.{name}.url")
        if not find_spec("apprise"):
            raise InputError(path, f"notify.{name}", "needs Apprise; install microgrid-controller[notify]")
        self._turn = asyncio.Lock()
        self.trouble = ""

    async def check(self) -> None:
        """Find a mistyped URL now, and not with the first alarm. Nothing is sent."""
        await self._call({})

    async def send(self, notices: Sequence[Notice], dropped: int) -> bool:
        return await self._call({"message": compose(self._site, notices, dropped, dry_run=self._dry_run)})

    async def _call(self, request: dict[str, object]) -> bool:
        try:
            async with self._turn:
                status = await _run_apprise(json.dumps({"url": self._url, **request}).encode())
            self.trouble = _TROUBLES.get(status, "the service cannot be reached, or refuses the message")
        except TimeoutError:
            self.trouble = f"the service gives no answer in {TIMEOUT_S} s"
        except OSError as error:
            self.trouble = f"Apprise cannot be started: {error.strerror}"
        return not self.trouble


async def _run_apprise(request: bytes) -> int:
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", apprise_call.__file__, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL
    )
    try:
        await asyncio.wait_for(process.communicate(request), TIMEOUT_S)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        status = await process.wait()
    return status


def compose(site: Site, notices: Sequence[Notice], dropped: int, *, dry_run: bool = False) -> dict[str, str]:
    """One message for all that waits. Its title tells the worst that is still so at its end."""
    last = {notice.key: notice for notice in notices}
    severities = {notice.severity for notice in last.values() if notice.change == "raised"}
    if "critical" in severities:
        headline, kind = "critical alarm", "failure"
    else:
        headline, kind = ("warning", "warning") if severities else ("all clear", "success")
    lines = [_line(site, notice) for notice in notices]
    if dropped:
        lines.append(f"{dropped} more came and went while nothing could be sent; the history has them.")
    sender = f"{site.site.name} (dry run)" if dry_run else site.site.name
    return {"title": f"{sender}: {headline}", "body": "\n".join(lines), "notify_type": kind}


def _line(site: Site, notice: Notice) -> str:
    label = "Cleared" if notice.change == "cleared" else notice.severity.capitalize()
    if notice.time_s is not None:
        label += f" {local(notice.time_s, site.site.zone)}"
    return f"{label}, {notice.unit or 'site'}: {notice.message}"
