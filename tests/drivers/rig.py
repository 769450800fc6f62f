"""Tools for testing drivers against real sockets."""

import asyncio
import functools
import time
from contextlib import asynccontextmanager

from drivers.device import make_device
from drivers.fleet import Fleet
from drivers.link import Link
from drivers.schema import parse
from simulators.devices import DeviceServers


def in_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


def device(folder, url, profile, unit="unit", kind="battery", rated_kw=50.0, **keys):
    """`profile` is a built-in name, or the text of a file."""
    if "\n" in profile:
        (folder / f"{unit}.toml").write_text(profile)
        profile = f"{unit}.toml"
    site = folder / "site.toml"
    link = parse(Link, {"url": url, "profile": profile, **keys}, site)
    return make_device(unit, kind, link, rated_kw, site, f"units.{unit}.links[1]")


class Bench:
    """Equipment that holds the values it is given, and notes what it is told."""

    def __init__(self, **units):
        self.units, self.told = units, {}

    def read(self, unit):
        return self.units[unit]

    def write(self, unit, point, value):
        self.told[unit, point] = value


@asynccontextmanager
async def running(part):
    await part.start()
    try:
        yield part
    finally:
        await part.close()


def fleet_of(*devices, **options):
    return running(Fleet(devices, interval_s=0.05, **options))


def served(bench, *devices):
    return running(DeviceServers(devices, bench, interval_s=0.05))


async def until(fleet, condition, setpoints=None, timeout_s=60, **options):
    """Run cycles until `condition()` holds. The time-out only bounds a failure."""
    deadline = time.monotonic() + timeout_s
    while True:
        await fleet.poll(0.2)
        if setpoints is not None:
            fleet.write(setpoints, **options)
        if result := condition():
            return result
        assert time.monotonic() < deadline, f"gave up with {fleet.readings()} and {fleet.problems()}"
        await asyncio.sleep(0.02)


def values(fleet, unit="unit"):
    return {point: reading.value for point, reading in fleet.readings()[unit].items()}


def codes(fleet):
    return {(problem.unit, problem.code) for problem in fleet.problems()}
