"""Carries an outbox to its receiver, and tries again until it arrives."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from controller.announce.outbox import Notice, Outbox

TICK_S = 0.1
_AT_ONCE = 20


@dataclass
class Delivery:
    outbox: Outbox
    send: Callable[[Sequence[Notice], int], Awaitable[bool]]  # also given the number of dropped alarms
    longest_pause_s: float
    busy: bool = False

    async def run(self, on_sent: Callable[[], None]) -> None:
        pause_s = TICK_S
        while True:
            await asyncio.sleep(pause_s)
            notices, dropped = self.outbox.take(_AT_ONCE)
            if not notices:
                continue
            self.busy = True
            try:
                sent = await self.send(notices, dropped)
            finally:
                self.busy = False
            if sent:
                self.outbox.done()
                on_sent()
            pause_s = TICK_S if sent else min(max(2 * pause_s, 1.0), self.longest_pause_s)
