"""Turns the steps of a command into requests."""

import math
from collections.abc import Sequence

from drivers.modbus.format import Step
from drivers.modbus.line import (
    DEVICE_FAILURE,
    ILLEGAL_FUNCTION,
    WRITE_COIL,
    WRITE_REGISTER,
    WRITE_REGISTERS,
    Line,
    Refused,
)
from drivers.modbus.registers import Register, factor_of


class Writer:
    def __init__(self, line: Line, unit_id: int, function: int) -> None:
        self._line, self._unit_id, self._function = line, unit_id, function
        self._counters: dict[int, int] = {}

    async def factor(self, part: Register) -> float:
        """Read afresh for each use, because a device may rescale as it runs."""
        if part.scale_factor is None:
            return 1.0
        (word,) = await self._line.read(self._unit_id, "holding", part.scale_factor, 1)
        if (factor := factor_of(word)) is None:
            raise Refused(DEVICE_FAILURE)
        return factor

    async def send(self, steps: Sequence[Step], value: float, rated_kw: float, revert_s: float) -> None:
        scaled = {step.scale_factor: step for step in steps}
        factors = {address: await self.factor(step) for address, step in scaled.items()}
        requests: list[tuple[Step, list[int]]] = []
        for step in steps:
            raw = self._raw(step, value, rated_kw, revert_s) / factors[step.scale_factor]
            words = list(step.words) or step.pack(raw)
            if requests and _continues(*requests[-1], step):
                requests[-1][1].extend(words)
            else:
                requests.append((step, words))
        for step, words in requests:
            try:
                await self._write(step, words)
            except Refused:
                if not step.optional:
                    raise

    def _raw(self, step: Step, value: float, rated_kw: float, revert_s: float) -> float:
        if step.value is None:
            return step.to_raw(value, rated_kw)
        if step.value == "counter":
            self._counters[step.start] = (self._counters.get(step.start, 0) + 1) % 0x8000
            return self._counters[step.start]
        return math.ceil(step.to_raw(revert_s, rated_kw)) if step.value == "revert_s" else step.value

    async def _write(self, step: Step, words: list[int]) -> None:
        if step.table == "coil":
            await self._line.write(self._unit_id, WRITE_COIL, step.start, words)
        elif len(words) > 1:
            await self._line.write(self._unit_id, WRITE_REGISTERS, step.start, words)
        else:
            await self._write_one_register(step.start, words)

    async def _write_one_register(self, address: int, words: list[int]) -> None:
        """Two functions can, and some devices know only one. The one that works is kept."""
        try:
            await self._line.write(self._unit_id, self._function, address, words)
        except Refused as refusal:
            if refusal.code != ILLEGAL_FUNCTION:
                raise
            other = WRITE_REGISTERS if self._function == WRITE_REGISTER else WRITE_REGISTER
            await self._line.write(self._unit_id, other, address, words)
            self._function = other


def _continues(last: Step, words: list[int], step: Step) -> bool:
    """Neighbouring registers that carry the set-point go together, so that they never disagree."""
    carry_it = not (step.constant or last.constant)
    return carry_it and step.table == last.table == "holding" and step.start == last.start + len(words)
