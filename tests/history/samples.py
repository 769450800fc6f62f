"""A small site and cycles for it."""

import json
import math
import random
import resource
from contextlib import contextmanager
from pathlib import Path

from controller.history import Cycle, CycleRecord, History, UnitRecord
from controller.history.backlog import Backlog
from controller.history.recorder import Recorder
from controller.history.rollups import sum_batches
from controller.history.store import Store
from controller.site.site import parse_site

T0 = 1_767_225_600  # 2026-01-01T00:00:00Z
DAY = 86_400
EVER = (0, math.inf)


def site(influxdb=None, units=("pv",), name="village", **history):
    data = {"site": {"name": name}, "units": {unit: {"kind": "pv", "rated_kw": 50} for unit in units}}
    return parse_site(data | {"history": history} | ({"influxdb": influxdb} if influxdb else {}))


def cycle(n, time_s=..., *, readings=None, reason="free", unit="pv", replay=None):
    """Cycle `n`, by default n seconds after T0 and with a power of n kW."""
    record = UnitRecord({"power_kw": n} if readings is None else readings, {"power_limit_kw": 50}, reason)
    time_s = T0 + n if time_s is ... else time_s
    return CycleRecord(
        time_s, 1000 + n, "island", {unit: record}, {"cycle_ms": 2}, replay and (lambda: replay)
    )


def powers(cycles):
    return [cycle.units["pv"].readings["power_kw"] for cycle in cycles]


def codes(history):
    return [code for code, _ in history.problems()]


@contextmanager
def running(site, folder):
    history = History(site, folder)
    history.start()
    try:
        yield history
    finally:
        history.close(60)


def store(folder, cycles, of=None):
    """One run of a controller that records these cycles, of which it may queue 2000."""
    with running(of or site(), folder) as history:
        for record in cycles:
            history.record(record)
    assert history.counts()["lost"] == 0
    return history


@contextmanager
def no_space():
    """Every write to a file fails, in the kernel, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


TEN_UNITS = tuple(f"unit_{n}" for n in range(10))


def noisy_cycles(count):
    """Ten units at 1 s: each has two noisy readings, two steady ones and a set-point that moves."""
    noise = random.Random(1)
    for n in range(count):
        units = {}
        for k, name in enumerate(TEN_UNITS):
            level = 25 + 20 * math.sin(n / 5000 + k)
            readings = {
                "power_kw": round(noise.gauss(level, 0.5), 3),
                "temperature_c": round(noise.gauss(30, 0.2), 1),
                "available_kw": round(level),
                "fault": 0,
            }
            units[name] = UnitRecord(readings, {"power_limit_kw": round(noise.gauss(level, 0.5), 3)}, "free")
        inputs = {
            name: {
                point: {"value": value, "age_s": age_s, "quality": "good"}
                for point, value in unit.readings.items()
            }
            for name, unit in units.items()
            for age_s in [round(noise.random(), 3)]
        }
        blob = json.dumps({"site": "0123456789abcdef", "snapshot": inputs}).encode()
        jitter_s, health = noise.random() / 1000, {"cycle_ms": noise.uniform(1, 3)}
        yield CycleRecord(T0 + n + jitter_s, n + jitter_s, "island", units, health, lambda blob=blob: blob)


def record_steadily(folder, seconds, *, outage=False):
    """Record at the live cadence, but without the waits, and return the open store."""
    ten = site({"url": "http://127.0.0.1:1", "database": "unused"}, TEN_UNITS)
    opened = Store(folder)
    backlog = Backlog(opened, ten.history.backlog_bytes)
    recorder = Recorder(ten, backlog)
    for n, each in enumerate(noisy_cycles(seconds), 1):
        if not outage:
            backlog.take(5000)
            backlog.done()
        recorder.add_cycle(
            Cycle(each.time_s, each.clock_s, each.mode, each.units, each.health, each.replay())
        )
        if n % 5 == 0:
            recorder.commit()
            with opened.transaction() as db:
                sum_batches(db)
    return opened


def checkpoints(opened):
    """How often the log has been folded into the file, from its header. Each takes three flushes."""
    with Path(f"{opened.path}-wal").open("rb") as log:
        return int.from_bytes(log.read(16)[12:])
