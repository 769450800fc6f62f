"""Counts the day's writes to flash, across restarts."""

import asyncio
import json
import logging
import time
from pathlib import Path

from drivers.files import replace_whole

_FIRST_REAL_DAY = 20_000  # late in 2024; a gateway with no clock boots into an earlier one

log = logging.getLogger(__name__)


class WriteBudget:
    def __init__(self, state_dir: Path | None) -> None:
        self._path = state_dir / "flash-writes.json" if state_dir else None
        self._day = 0
        self._counts: dict[str, int] = {}
        self._unsaved = self._failing = False
        self._saving: asyncio.Task[None] | None = None
        if self._path:
            self._load(self._path)

    def spent(self, key: str) -> int:
        today = int(time.time() // 86_400)
        clock_was_ahead = _FIRST_REAL_DAY < today < self._day - 1
        if today > self._day or clock_was_ahead:
            self._day, self._counts = today, {}
        return self._counts.get(key, 0)

    def spend(self, key: str) -> None:
        count = self.spent(key) + 1
        self._counts[key] = count
        self._unsaved = True
        if self._path and (self._saving is None or self._saving.done()):
            self._saving = asyncio.create_task(self._save(self._path))

    async def close(self) -> None:
        if self._saving:
            await asyncio.wait([self._saving], timeout=1)

    def _load(self, path: Path) -> None:
        try:
            saved = json.loads(path.read_bytes())
            self._counts = {str(key): int(count) for key, count in saved["counts"].items()}
            self._day = int(saved["day"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
            log.warning("%s is damaged; today's writes to flash are counted from 0", path)

    async def _save(self, path: Path) -> None:
        while self._unsaved:
            self._unsaved = False
            text = json.dumps({"version": 1, "day": self._day, "counts": self._counts})
            try:
                await asyncio.to_thread(replace_whole, path, text)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    log.warning("%s cannot be saved: %s", path, error.strerror)
                self._failing = True
