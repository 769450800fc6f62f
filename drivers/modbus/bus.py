"""Shares one line among its devices, so that a dead one costs the others little."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence

from drivers.bridge import Bridge
from drivers.channel import FleetSettings
from drivers.device import Device
from drivers.modbus.channel import ModbusChannel
from drivers.modbus.line import Line, NoAnswer, NoConnection, Preempted

log = logging.getLogger(__name__)

FAILURES_TO_OFFLINE = 3
QUICK_RETRY_S = 2.0


class Bus(Bridge[ModbusChannel]):
    def __init__(self, devices: Sequence[Device], settings: FleetSettings) -> None:
        first = devices[0]
        for device in devices:
            if device.link.endpoint != first.link.endpoint:
                raise device.error("url", f"shares its port with {first.unit}, so the two URLs must agree")
        self.line = Line([device.link for device in devices])
        self.pause_s = self.line.pause_s
        self.channels = [ModbusChannel(device, settings, self.line) for device in devices]
        self._to_read: list[ModbusChannel] = []
        self._to_push: dict[ModbusChannel, None] = {}  # a queue that holds each channel once
        self._on_done: Callable[[], None] | None = None
        self._may_retry = self._retrying = self._closed = False
        self._replies = 0
        self._wake = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._task = asyncio.create_task(self._work())

    def poll(self, on_done: Callable[[], None]) -> bool:
        """Read the working devices. Failed ones are retried afterwards, and not waited for."""
        if not self._to_read:
            self._to_read = [channel for channel in self.channels if not channel.failures]
            self._may_retry |= not self._to_read
        self._wake.set()
        self._on_done = on_done if self._to_read and not self._retrying else None
        return self._on_done is not None

    def send(self, channel: ModbusChannel, now: float, urgent: bool) -> None:
        if channel.steering.has_work(now):
            self._queue(channel, urgent)

    def _queue(self, channel: ModbusChannel, urgent: bool) -> None:
        if channel.failures:
            return
        if urgent:
            self._to_push = {channel: None, **self._to_push}
        else:
            self._to_push[channel] = None
        self._wake.set()

    def prepare_shutdown(self) -> None:
        """Abort the present job after its current request, and skip the rest of this cycle's reads."""
        self._to_read.clear()
        self.line.preempted, self._replies = True, self.line.replies

    def made_progress(self) -> bool:
        before, self._replies = self._replies, self.line.replies
        alive = (each for each in self.channels if each.failures < FAILURES_TO_OFFLINE)
        busy = any(each.steering.in_progress or each.steering.repeating_command for each in alive)
        return busy and before != self._replies

    def flush(self, now: float) -> bool:
        """Offline devices are not waited for."""
        waiting = [
            each
            for each in self.channels
            if (each.steering.pending or each.steering.repeating_command)
            and each.failures < FAILURES_TO_OFFLINE
        ]
        for channel in waiting:
            self._may_retry |= bool(channel.failures)
            self._queue(channel, urgent=False)
            self._wake.set()
        return any(not channel.wrong_device for channel in waiting)

    async def close(self) -> None:
        self._closed = True  # in Python 3.11, a reply that comes with the cancellation swallows it
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)
        self.line.close()

    async def _work(self) -> None:
        """Writes and reads take turns, so that neither starves on a slow line."""
        while not self._closed:
            if not (self._to_push or self._to_read or self._may_retry):
                self._wake.clear()
                await self._wake.wait()
            if self._to_push:
                channel = next(iter(self._to_push))
                del self._to_push[channel]
                if not channel.failures:
                    await self._try(channel, channel.steering.push)
            if self._to_read:
                await self._read_next()
            if self._may_retry:
                await self._retry_failed()

    async def _read_next(self) -> None:
        channel = self._to_read[0]
        if not channel.failures:
            await self._try(channel, channel.read)
        del self._to_read[:1]
        if not self._to_read:
            self._may_retry |= any(each.failures for each in self.channels)
            if self._on_done:
                self._on_done()
                self._on_done = None

    async def _retry_failed(self) -> None:
        """After the working devices, retry the failed ones. Stop at the first that times out."""
        self._may_retry = False
        now = time.monotonic()
        due = [channel for channel in self.channels if channel.failures and channel.retry_at <= now]
        for channel in sorted(due, key=lambda channel: channel.retry_at):
            self._retrying = True
            answered = await self._try(channel, channel.read)
            self._retrying = False
            if answered:
                self._mark_online(channel)
            elif self._timed_out_since(now) or not self.line.connected:
                return

    def _mark_online(self, channel: ModbusChannel) -> None:
        channel.failures = 0
        channel.clear("offline")
        if channel.steering.pending:
            self._queue(channel, urgent=True)

    async def _try(self, channel: ModbusChannel, job: Callable[[], Awaitable[None]]) -> bool:
        began, self.line.preempted = time.monotonic(), False
        try:
            await job()
        except Preempted:
            pass
        except NoConnection as error:
            for each in self.channels:
                self._fail(each, str(error), slow=False)
        except NoAnswer as error:
            slow = self._timed_out_since(began)
            # A busy device answers at once, so it is not marked offline while its readings are fresh.
            self._fail(channel, str(error), slow, tolerated=not slow and channel.answered_lately(began))
        except Exception as error:
            if not channel.failures:
                log.exception("%s: the Modbus driver failed", channel.device.unit)
            self.line.close()
            self._fail(channel, f"the driver failed: {error!r}", slow=False)
        else:
            return True
        return False

    def _timed_out_since(self, began: float) -> bool:
        """Whether a failure blocked the line for about a time-out, rather than coming at once."""
        return time.monotonic() - began > self.line.timeout_s / 2

    def _fail(self, channel: ModbusChannel, cause: str, slow: bool, tolerated: bool = False) -> None:
        if not (tolerated and channel.failures == FAILURES_TO_OFFLINE - 1):
            channel.failures += 1
        channel.retry_at = time.monotonic()
        if channel.failures >= FAILURES_TO_OFFLINE:
            channel.report("offline", cause)
            channel.reset()
            delays_others = slow and any(not other.failures for other in self.channels)
            retry_s = channel.device.link.retry_s
            channel.retry_at += retry_s if delays_others else min(retry_s, QUICK_RETRY_S)
