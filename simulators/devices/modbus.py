"""Serves unit addresses on a TCP port, or on a pseudo-terminal in place of a serial port."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from drivers.device import Device
from drivers.modbus.endpoint import SerialPort
from simulators.devices.modbus_registers import ModbusTwin, Slave
from simulators.devices.twin import Equipment, Server

_TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}


def serve(devices: Sequence[Device], equipment: Equipment, _interval_s: float) -> Server:
    return ModbusServer([ModbusTwin(device, equipment) for device in devices])


class ModbusServer(Server):
    def __init__(self, twins: Sequence[ModbusTwin]) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.endpoint = endpoint = twins[0].device.link.endpoint
        self.twins = twins
        self.slaves: dict[int, Slave] = {}
        for twin in twins:
            self.slaves.setdefault(twin.device.unit_id, Slave()).add(twin)
        self._framer = (FramerSocket if endpoint.scheme == "modbus-tcp" else FramerRTU)(DecodePDU(True))
        self._closers: list[Callable[[], object]] = []
        self._tasks: set[asyncio.Task[Any]] = set()

    async def start(self) -> None:
        if isinstance(self.endpoint, SerialPort):
            self._open_terminal(Path(self.endpoint.host))
        else:
            server = await asyncio.start_server(self._accept, self.endpoint.host, self.endpoint.port)
            self._closers.append(server.close)

    async def close(self) -> None:
        while self._closers:
            self._closers.pop()()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def async_getValues(self, device_id: int, function: int, address: int, count: int = 1) -> Any:
        """With `async_setValues`, this is the data store that pymodbus's requests act on."""
        words = self.slaves[device_id].read(_TABLES[function], address, count)
        if words is None:
            return ExcCodes.ILLEGAL_ADDRESS
        return [bool(word) for word in words] if _TABLES[function] in ("coil", "discrete") else words

    async def async_setValues(self, device_id: int, function: int, address: int, values: list[int]) -> Any:
        done = self.slaves[device_id].write(_TABLES[function], address, [int(value) for value in values])
        return None if done else ExcCodes.ILLEGAL_ADDRESS

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._spawn(reader, writer.write).add_done_callback(lambda _: writer.close())

    def _spawn(self, reader: asyncio.StreamReader, send: Callable[[bytes], object]) -> asyncio.Task[None]:
        task = asyncio.create_task(self._serve(reader, send))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _open_terminal(self, alias: Path) -> None:
        import tty  # not on Windows

        if alias.is_relative_to("/dev"):
            raise OSError(0, "a simulated serial port needs a path outside /dev, such as /tmp/rs485")
        if alias.is_symlink() and not alias.exists():
            alias.unlink()  # left by a simulator that was killed
        ours, theirs = os.openpty()
        self._closers += [lambda: os.close(ours), lambda: os.close(theirs)]
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        alias.symlink_to(os.ttyname(theirs))
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 1024)))
        self._closers += [lambda: alias.unlink(missing_ok=True), lambda: loop.remove_reader(ours)]
        self._spawn(reader, lambda data: os.write(ours, data))

    async def _serve(self, reader: asyncio.StreamReader, send: Callable[[bytes], object]) -> None:
        received = b""
        with suppress(OSError):
            while data := await reader.read(1024):
                received = received[-600:] + data
                while received:
                    try:
                        used, request = self._framer.handleFrame(received, 0, 0)
                    except ModbusException:
                        used, request = len(received), None
                    received = received[used:]
                    if request is None:
                        break
                    if reply := await self._answer(request):
                        send(self._framer.buildFrame(reply))

    async def _answer(self, request: ModbusPDU) -> ModbusPDU | None:
        slave = self.slaves.get(request.dev_id)
        if slave is None or any(twin.silent for twin in slave.twins):
            return None
        reply: ModbusPDU = ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_FUNCTION)
        if request.function_code in _TABLES:
            store: Any = self
            reply = await request.datastore_update(store, request.dev_id)
        reply.dev_id, reply.transaction_id = request.dev_id, request.transaction_id
        return reply
