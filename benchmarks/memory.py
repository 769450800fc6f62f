"""The running controller's resident memory, beside a process that only imports its libraries.

    python -m benchmarks.memory [SECONDS]

It controls a simulated hydrogen village over Modbus and MQTT, and writes to a real InfluxDB.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.hil.harness import Controller, World, get, write_site
from tests.influx import Influx
from tests.mosquitto import Mosquitto

UNITS = "pv wind battery tank electrolyser fuel_cell genset load"
LIBRARIES = (
    "aiohttp.web, apscheduler.schedulers.background, influxdb_client, numpy, paho.mqtt.client, "
    "pydantic, pymodbus.client"
)


def peak_mb(pid: int) -> float:
    """With its child processes, such as the solver's."""
    own_kb = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]
    children = [
        child
        for task in Path(f"/proc/{pid}/task").iterdir()
        for child in (task / "children").read_text().split()
    ]
    return int(own_kb) * 1024 / 1e6 + sum(peak_mb(int(child)) for child in children)


def baseline_mb() -> float:
    script = f"import {LIBRARIES}; print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as idle:
        idle.stdout.readline()
        found_mb = peak_mb(idle.pid)
        idle.communicate(b"\n")
    return found_mb


def controller_mb(strategy: str, duration_s: float) -> float:
    with tempfile.TemporaryDirectory() as name, Mosquitto() as broker, Influx(Path(name, "influx")) as influx:
        tables = {"influxdb": {"url": influx.url, "database": "microgrid"}}
        path = write_site(
            Path(name), UNITS, broker.url, tables=tables, control={"interval_s": 1, "strategy": strategy}
        )
        with World(path) as world, Controller(path) as controller:
            for second in range(round(duration_s)):
                world.set(pv=second % 120)
                get(f"{controller.url}/api/status")
                time.sleep(1)
            return peak_mb(controller.process.pid)


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 120
    print("| process | peak resident |\n| --- | --- |")
    print(f"| the libraries alone | {baseline_mb():.0f} MB |")
    for each in ("load_following", "predictive"):
        print(f"| `microgrid run`, `{each}` | {controller_mb(each, seconds):.0f} MB |")
