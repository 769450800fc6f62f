"""Reads a device's points in as few requests as it allows, and learns which it refuses."""

import math
import time
from collections.abc import Sequence

from drivers.modbus.blocks import Block
from drivers.modbus.line import Line, Refused
from drivers.reading import Sample

REPLAN_S = 600.0  # how long a refusal is remembered


class Reader:
    def __init__(self, line: Line, unit_id: int, planned: Sequence[Block]) -> None:
        self._line, self._unit_id, self._planned = line, unit_id, planned
        self._blocks = list(planned)
        self._replan_at = math.inf
        self.refusal: Refused | None = None
        """Why, if the last reading was refused in every part."""

    def forget_refusals(self) -> None:
        self._blocks, self._replan_at = list(self._planned), math.inf

    async def read(self, rated_kw: float) -> dict[str, Sample]:
        """Every point. A block that is refused is split, until only what the device lacks is missing."""
        if time.monotonic() >= self._replan_at:
            self.forget_refusals()
        samples: dict[str, Sample] = {}
        blocks, index, answered, self.refusal = self._blocks, 0, False, None
        while index < len(blocks):
            block = blocks[index]
            words: list[int] | None
            try:
                words = await self._line.read(self._unit_id, block.table, block.first, block.size)
            except Refused as refusal:
                self.refusal = refusal
                if halves := block.halves():
                    blocks[index : index + 1] = halves
                    self._replan_at = time.monotonic() + REPLAN_S
                    continue
                words = await self._read_apart(block)
            now = time.monotonic()
            for name, point in block.points:
                samples[name] = point.decode(words, block.first, rated_kw) if words else point.if_missing, now
            answered |= words is not None
            index += 1
        if answered:
            self.refusal = None
        return samples

    async def _read_apart(self, block: Block) -> list[int] | None:
        """For a device that refuses the span from a value to its factor: read the factor on both sides."""
        _, point = block.points[0]
        if point.scale_factor is None or any(other.start != point.start for _, other in block.points):
            return None
        try:
            factor = await self._line.read(self._unit_id, point.table, point.scale_factor, 1)
            number = await self._line.read(self._unit_id, point.table, point.start, point.size)
            if factor != await self._line.read(self._unit_id, point.table, point.scale_factor, 1):
                return None
        except Refused:
            return None
        words, at = [0] * block.size, point.start - block.first
        words[point.scale_factor - block.first] = factor[0]
        words[at : at + point.size] = number
        return words
