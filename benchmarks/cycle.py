"""The live cycle (read, decide, write, record) beside bare pymodbus making the same requests.

Each device has a port of its own, in another process. The server is as cheap as it can be, so that
its time does not hide the controller's. Each cycle's requests are noted, and then made again with
nothing but pymodbus: all devices side by side, first the reads and then the writes.
"""

import argparse
import asyncio
import math
import multiprocessing
import resource
import struct
import tempfile
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.tap import Request, Tap
from controller.runtime.loop.service import Service
from controller.site import load_site

WARM_UP = 10
PROFILE = """protocol = "modbus"
[read]
power_kw = {{ address = 0, type = "int32", scale = 0.001 }}
fault = {{ address = 2, type = "bool" }}
voltage_v = {{ address = 3, scale = 0.1 }}
{}
"""
WRITE = '[write]\n{} = {{ address = 10, type = "int32", scale = 0.001 }}'
KINDS = {
    "grid": ("", ""),
    "battery": (
        "capacity_kwh = 100\ncharge_kw = 20\ndischarge_kw = 20",
        "soc_pct = { address = 4, scale = 0.1 }\n" + WRITE.format("power_setpoint_kw"),
    ),
    "pv": ("rated_kw = 10", WRITE.format("power_limit_kw")),
    "load": ("", ""),
}


def kinds_of(count: int) -> list[str]:
    return ["grid", *(("battery", "pv", "load")[index % 3] for index in range(count - 1))]


def interval_s(count: int) -> float:
    return max(0.05, count / 1000)


class Responder(asyncio.Protocol):
    """Functions 3 and 16. Loads wander, so that every battery gets a new set-point in every cycle."""

    def __init__(self, kind: str, memory: bytearray, site: list[tuple[str, bytearray]]) -> None:
        self.kind, self.memory, self.site = kind, memory, site

    def connection_made(self, transport: Any) -> None:
        self.send = transport.write

    def data_received(self, data: bytes) -> None:
        address, count = struct.unpack_from(">HH", data, 8)
        if data[7] == 16:
            self.memory[2 * address : 2 * (address + count)] = data[13:]
            if self.kind == "battery":
                self.memory[:4] = data[13:17]
            self.send(data[:4] + b"\0\6" + data[6:12])
            return
        if self.kind == "load":
            struct.pack_into(">i", self.memory, 0, round(8000 + 2000 * math.sin(time.monotonic())))
        elif self.kind == "grid":
            watts = [(kind, int.from_bytes(memory[:4], signed=True)) for kind, memory in self.site[1:]]
            struct.pack_into(">i", self.memory, 0, sum(w if kind == "load" else -w for kind, w in watts))
        body = self.memory[2 * address : 2 * (address + count)]
        self.send(data[:4] + struct.pack(">HBBB", 3 + len(body), data[6], 3, len(body)) + body)


def serve(count: int, pipe: Connection) -> None:
    async def main() -> None:
        ports, site = [], []
        for kind in kinds_of(count):
            memory = bytearray(struct.pack(">i3H14x", 5000 * (kind == "pv"), 0, 2300, 600))
            site.append((kind, memory))
            server = await asyncio.get_running_loop().create_server(
                lambda kind=kind, memory=memory: Responder(kind, memory, site), "127.0.0.1", 0
            )
            ports.append(server.sockets[0].getsockname()[1])
        pipe.send(ports)
        with suppress(EOFError):
            await asyncio.to_thread(pipe.recv)  # until the benchmark ends, however it does

    asyncio.run(main())


def write_site(folder: Path, ports: list[int]) -> Path:
    for kind, (_, points) in KINDS.items():
        (folder / f"{kind}.toml").write_text(PROFILE.format(points))
    lines = ['[site]\nname = "benchmark"', f"[control]\ninterval_s = {interval_s(len(ports))}"]
    for kind, port in zip(kinds_of(len(ports)), ports, strict=True):
        link = f'{{ url = "modbus-tcp://127.0.0.1:{port}", profile = "{kind}.toml" }}'
        lines.append(f'[units.{kind}_{port}]\nkind = "{kind}"\n{KINDS[kind][0]}\nlinks = [{link}]')
    (folder / "site.toml").write_text("\n".join(lines))
    return folder / "site.toml"


async def replay(clients: dict[int, AsyncModbusTcpClient], requests: dict[int, list[Request]]) -> None:
    async def ask(port: int, some: list[Request]) -> None:
        for first, count, words in some:
            if words:
                await clients[port].write_registers(first, words)
            else:
                await clients[port].read_holding_registers(first, count=count)

    await asyncio.gather(*(ask(port, each[:1]) for port, each in requests.items()))
    await asyncio.gather(*(ask(port, each[1:]) for port, each in requests.items() if each[1:]))


async def measure(ports: list[int], cycles: int) -> np.ndarray:
    """A row for each cycle: its ms, bare pymodbus's ms, its reads, its writes and its CPU ms."""
    rows: list[tuple[float, ...]] = []
    stop, tap = asyncio.Event(), Tap()
    clients = {port: AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30) for port in ports}
    await asyncio.gather(*(client.connect() for client in clients.values()))

    class Timed(Service):
        async def run_cycle(self) -> None:
            tap.requests.clear()
            began, cpu_began = time.perf_counter(), time.thread_time()
            try:
                await super().run_cycle()
            except Exception as error:  # the service would carry on, and nothing would be measured
                raise SystemExit(f"a cycle failed: {error!r}") from error
            await tap.settled()
            ours_ms, cpu_ms = 1000 * (time.perf_counter() - began), 1000 * (time.thread_time() - cpu_began)
            # The history's thread must not slow the peer.
            await asyncio.sleep(0.4 * self.site.control.interval_s)
            began = time.perf_counter()
            await replay(clients, tap.requests)
            bare_ms = 1000 * (time.perf_counter() - began)
            made = [request for each in tap.requests.values() for request in each]
            writes = sum(words is not None for _, _, words in made)
            rows.append((ours_ms, bare_ms, len(made) - writes, writes, cpu_ms))
            if len(rows) == WARM_UP + cycles:
                stop.set()

    with tempfile.TemporaryDirectory() as folder, tap:
        path = write_site(Path(folder), ports)
        with Timed(path, load_site(path), Path(folder, "state")) as service:
            await service.run(stop)
    for client in clients.values():
        client.close()
    return np.array(rows[WARM_UP:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, nargs="+", default=[10, 100, 1000])
    parser.add_argument("--seconds", type=float, default=60, help="how long to measure each size")
    args = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (4 * max(args.devices) + 200, most_files))
    print(
        "| devices | cycles | reads, writes | median ms | bare | p99 ms | bare | p99 ratio | median CPU ms |"
    )
    print("| ---: " * 9 + "|")
    for count in args.devices:
        ours, theirs = multiprocessing.Pipe()
        server = multiprocessing.get_context("spawn").Process(target=serve, args=(count, theirs), daemon=True)
        server.start()
        rows = asyncio.run(measure(ours.recv(), round(args.seconds / interval_s(count))))
        server.kill()
        (median, bare_median), (high, bare_high) = np.percentile(rows[:, :2], [50, 99], axis=0)
        print(
            f"| {count} | {len(rows)} | {rows[:, 2].mean():.0f}, {rows[:, 3].mean():.0f} | {median:.1f} "
            f"| {bare_median:.1f} | {high:.1f} | {bare_high:.1f} | {high / bare_high:.2f} "
            f"| {np.median(rows[:, 4]):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
