"""Reads a device's points in as few requests as it allows, and tells temporary refusals from permanent."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from drivers.modbus.blocks import Block
from drivers.modbus.line import Line, Refused
from drivers.reading import UNUSABLE, Sample

REPLAN_S = 600.0  # how long a refusal is remembered

Place = tuple[str, int, int]  # a block's table, first address and size


@dataclass(slots=True)
class Poll:
    """One pass over the blocks. A point that failed has no sample, so that its last one stands."""

    rated_kw: float
    samples: dict[str, Sample] = field(default_factory=dict)
    clipped: list[str] = field(default_factory=list)  # gauges at the end of their register's range
    refused: dict[str, Refused] = field(default_factory=dict)  # by point
    answered: bool = False  # at least one request was answered
    settled: bool = True  # False while a refusal may still prove temporary


class Reader:
    def __init__(self, line: Line, unit_id: int) -> None:
        self._line, self._unit_id = line, unit_id
        self._known: set[str] = set()  # points that were read once, and so never count as unsupported
        self.plan(())

    def plan(self, blocks: Sequence[Block], gauges: frozenset[str] = frozenset()) -> None:
        self._planned, self._gauges = blocks, gauges
        self._taken: set[Place] = set()  # requests that have been answered
        self._refused_since: dict[Place, float] = {}
        self._unsupported: set[str] = set()
        self.forget_refusals()

    def forget_refusals(self) -> None:
        self._blocks, self._replan_at = self._planned, math.inf

    async def read(self, rated_kw: float, grace_s: float) -> Poll:
        """`grace_s` is how long a device may fail before its refusals count as permanent."""
        if time.monotonic() >= self._replan_at:
            self.forget_refusals()
        poll = await self._poll(rated_kw, grace_s)
        if poll.refused and poll.answered and self._is_new(poll):
            return await self._poll(rated_kw, grace_s)  # confirm that the points are unsupported
        return poll

    def _is_new(self, poll: Poll) -> bool:
        unknown = poll.refused.keys() - self._known - self._unsupported
        return any(poll.refused[name].by_design for name in unknown)

    async def _poll(self, rated_kw: float, grace_s: float) -> Poll:
        poll, refused = Poll(rated_kw), []
        for block in self._blocks:
            if refusal := await self._fetch(block, poll):
                refused.append((block, refusal))
        if not refused:
            self._refused_since.clear()
            return poll
        now, before = time.monotonic(), self._refused_since
        self._refused_since = {block[:3]: before.get(block[:3], now) for block, _ in refused}
        splits: dict[Place, list[Block]] = {}
        for block, refusal in refused:
            place = block[:3]
            if place in self._taken and place not in before:  # a first failure is not worth more requests
                poll.refused |= dict.fromkeys(block.names, refusal)
                poll.settled = False
                continue
            parts = await self._read_in_parts(block, refusal, poll)
            by_design = refusal.by_design and place not in self._taken
            waited_s = now - self._refused_since[place]
            if waited_s < grace_s and not (by_design and place in before):
                poll.settled = False
                continue
            if by_design or not poll.samples.keys().isdisjoint(block.names):
                splits[place] = parts
            if poll.answered:
                self._unsupported.update(poll.refused.keys() & block.names - self._known)
        if poll.answered:  # a device that refuses everything says nothing of its map
            self._learn(splits, refused, poll, now)
        return poll

    def _learn(
        self, splits: dict[Place, list[Block]], refused: list[tuple[Block, Refused]], poll: Poll, now: float
    ) -> None:
        if any(len(parts) > 1 for parts in splits.values()):
            self._blocks = [part for block in self._blocks for part in splits.get(block[:3], [block])]
            self._replan_at = now + REPLAN_S
        self._unsupported -= self._known
        for block, _ in refused:
            for name, point in block.points:
                if name in self._unsupported and name in poll.refused:
                    poll.samples[name] = point.if_missing, now

    async def _fetch(self, block: Block, poll: Poll) -> Refused | None:
        try:
            words = await self._line.read(self._unit_id, block.table, block.first, block.size)
        except Refused as refusal:
            return refusal.with_traceback(None)
        self._taken.add(block[:3])
        self._decode(block, words, poll)
        return None

    def _decode(self, block: Block, words: list[int], poll: Poll) -> None:
        now, first, poll.answered = time.monotonic(), block.first, True
        for name, point in block.points:
            decoder = point.decoder
            if (value := decoder.value(words, first, poll.rated_kw)) is not UNUSABLE:
                self._known.add(name)
                poll.samples[name] = value, now
                if name in self._gauges and decoder.is_clipped(words, first):
                    poll.clipped.append(name)
            elif name not in self._known:
                poll.samples[name] = point.if_missing, now

    async def _read_in_parts(self, block: Block, refusal: Refused, poll: Poll) -> list[Block]:
        """Split a refused block until all that the device gives of it is read. Returns the parts."""
        parts = []
        for half in block.halves():
            again = await self._fetch(half, poll)
            parts += await self._read_in_parts(half, again, poll) if again else [half]
        if not parts:
            try:
                await self._read_apart(block, refusal, poll)
            except Refused as last:
                poll.refused |= dict.fromkeys(block.names, last)
        return parts or [block]

    async def _read_apart(self, block: Block, refusal: Refused, poll: Poll) -> None:
        """For a device that refuses the span from a value to its factor: read the factor on both sides."""
        _, point = block.points[0]
        if point.scale_factor is None or any(other.start != point.start for _, other in block.points):
            raise refusal
        factor = await self._line.read(self._unit_id, point.table, point.scale_factor, 1)
        number = await self._line.read(self._unit_id, point.table, point.start, point.size)
        poll.answered = True
        if factor == await self._line.read(self._unit_id, point.table, point.scale_factor, 1):
            words, at = [0] * block.size, point.start - block.first
            words[point.scale_factor - block.first] = factor[0]
            words[at : at + point.size] = number
            self._decode(block, words, poll)
