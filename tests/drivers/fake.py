"""A Modbus device that shares no code with the drivers or their library, and can misbehave."""

import asyncio
import os
import struct
import time
from contextlib import suppress
from typing import NamedTuple

from tests.support import free_port

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}
SILENCE = object()
TIMEOUT_S = 30  # of the tests' links: no load on the machine makes a reply this late


class Request(NamedTuple):
    unit: int
    function: int
    address: int
    count: int
    words: tuple


def skip(seconds):
    """Move the event loop's clock on, so that whatever waits on it is due without the wait."""
    loop = asyncio.get_running_loop()
    clock = loop.time
    loop.time = lambda: clock() + seconds


def time_out():
    """For a habit: silence, with the request's time-out over at once."""
    skip(TIMEOUT_S)
    return SILENCE


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return struct.pack("<H", value)


class FakeDevice:
    """`habit(request)` may be replaced: it can wait, or return an exception code or SILENCE."""

    def __init__(self, rtu=False, strict=False, **tables):
        self.rtu, self.strict, self.port = rtu, strict, free_port()
        self.url = f"modbus-{'rtu-' * rtu}tcp://127.0.0.1:{self.port}"
        self.words = {}
        self.requests = []
        self.open = self.most_open = self.accepted = 0
        self.hang_up = False
        self.replied_at = 0.0
        self._tasks = set()
        for table, runs in tables.items():
            for first, words in runs.items():
                self.put(int(first), words, table)

    def put(self, first, words, table="holding"):
        self.words.update({(table, first + index): word for index, word in enumerate(words)})

    def get(self, first, count=1, table="holding"):
        return [self.words.get((table, first + index), None if self.strict else 0) for index in range(count)]

    @property
    def writes(self):
        return [(each.function, each.address, *each.words) for each in self.requests if each.function > 4]

    async def habit(self, request):
        return None

    async def start(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port)

    async def close(self):
        self._server.close()
        await self.drop_connections()

    async def drop_connections(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def attach(self, path):
        """Answer on a serial port too."""
        port = os.fdopen(os.open(path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0)
        reader = asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        transport, _ = await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(reader), port)
        self._spawn(reader, port.write, transport.close)

    def _accept(self, reader, writer):
        self.accepted += 1
        self._spawn(reader, writer.write, writer.close)

    def _spawn(self, reader, send, close):
        task = asyncio.create_task(self._serve(reader, send, close))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _serve(self, reader, send, close):
        self.open += 1
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while True:
                    head = b"" if self.rtu else (await reader.readexactly(6))[:4]
                    request = await self._receive(reader)
                    self.most_open = max(self.most_open, self.open)
                    if (body := await self._answer(request)) is None:
                        continue
                    body = bytes([request.unit]) + body
                    self.replied_at = time.monotonic()
                    send(body + crc(body) if self.rtu else head + struct.pack(">H", len(body)) + body)
                    if self.hang_up:
                        break
        finally:
            self.open -= 1
            close()

    async def _receive(self, reader):
        unit, function, address, count = struct.unpack(">BBHH", await reader.readexactly(6))
        words = ()
        if function == 16:
            words = struct.unpack(f">x{count}H", await reader.readexactly(1 + 2 * count))
        elif function in (5, 6):
            words, count = (count,), 1
        if self.rtu:
            await reader.readexactly(2)
        self.requests.append(Request(unit, function, address, count, words))
        return self.requests[-1]

    async def _answer(self, request):
        _, function, address, count, words = request
        if (code := await self.habit(request)) is SILENCE:
            return None
        held = self.get(address, count, TABLES[function])
        if code or None in held:
            return bytes([function | 0x80, code or 2])
        if words:
            self.put(address, [int(bool(words[0]))] if function == 5 else words, TABLES[function])
            return struct.pack(">BHH", function, address, count if function == 16 else words[0])
        if function > 2:
            return struct.pack(f">BB{count}H", function, 2 * count, *held)
        data = sum(bit << index for index, bit in enumerate(held)).to_bytes((count + 7) // 8, "little")
        return bytes([function, len(data)]) + data


def words_of(code, *numbers):
    data = struct.pack(f">{code}", *numbers)
    return list(struct.unpack(f">{len(data) // 2}H", data))
