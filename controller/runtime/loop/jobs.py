"""Slower jobs, on APScheduler's threads and off the control path.

APScheduler follows the wall clock: a step back would stall its jobs, and after a step forward it
would work through every missed run. So these triggers count only from now, and are set again
whenever the cycle sees the clock step.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any

from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

log = logging.getLogger(__name__)


class Every(BaseTrigger):  # type: ignore[misc]
    def __init__(self, period_s: float) -> None:
        self._period = timedelta(seconds=period_s)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self._period


class Daily(BaseTrigger):  # type: ignore[misc]
    """Once on each local day, also on the two when the clocks change."""

    def __init__(self, at: time, zone: tzinfo) -> None:
        self._at, self._zone = at, zone

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        today = now.astimezone(self._zone).date()
        days = (today, today + timedelta(days=1))
        times = (datetime.combine(day, self._at, self._zone).astimezone(UTC) for day in days)
        return next(moment for moment in times if moment > now)


class Jobs:
    def __init__(self) -> None:
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        defaults = {"coalesce": True, "max_instances": 1, "misfire_grace_time": None}
        self._scheduler: Any = BackgroundScheduler(timezone=UTC, job_defaults=defaults)

    def add(self, name: str, job: Callable[[], object], trigger: Every | Daily) -> None:
        """Add a job, or replace the one of that name. An error in it is logged, and it runs again."""
        self._scheduler.add_job(job, trigger, id=name, name=name, replace_existing=True)

    def remove(self, name: str) -> None:
        """A run that is under way goes on to its end."""
        self._scheduler.remove_job(name)

    def run_now(self, name: str) -> None:
        self._scheduler.modify_job(name, next_run_time=datetime.now(UTC))

    def clock_stepped(self) -> None:
        for job in self._scheduler.get_jobs():
            with suppress(JobLookupError):  # a reload has just removed it
                job.reschedule(job.trigger)

    def start(self) -> None:
        self._scheduler.start()

    def close(self) -> None:
        self._scheduler.shutdown(wait=False)
