"""A tap on the Modbus lines, since a cycle's writes go out only after it has returned."""

import asyncio
from collections import defaultdict
from typing import Any

from drivers.modbus.line import Line

Request = tuple[int, int, list[int] | None]  # the address, the count, and the words of a write


class Tap:
    """Notes the drivers' requests, and knows when the last has been answered."""

    def __init__(self) -> None:
        self.requests: dict[int, list[Request]] = defaultdict(list)
        self._open, self._idle = 0, asyncio.Event()
        self._read, self._write = Line.read, Line.write

    def __enter__(self) -> "Tap":
        def read(line: Line, unit_id: int, table: Any, first: int, count: int) -> Any:
            return self._note(line, (first, count, None), self._read(line, unit_id, table, first, count))

        def write(line: Line, unit_id: int, function: int, first: int, words: Any) -> Any:
            answer = self._write(line, unit_id, function, first, words)
            return self._note(line, (first, len(words), words), answer)

        Line.read, Line.write = read, write
        return self

    def __exit__(self, *_: object) -> None:
        Line.read, Line.write = self._read, self._write

    async def settled(self) -> None:
        await asyncio.sleep(0)
        while self._open:
            self._idle.clear()
            await self._idle.wait()

    async def _note(self, line: Line, request: Request, answer: Any) -> Any:
        self.requests[line.endpoint.port].append(request)
        self._open += 1
        try:
            return await answer
        finally:
            self._open -= 1
            if not self._open:
                self._idle.set()
