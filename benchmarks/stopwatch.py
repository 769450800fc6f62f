"""`microgrid`, but it times each cycle from when it is due until its last Modbus write is answered.

The controller's own `cycle_ms` sees neither a late start nor the sending. Each cycle is a line of a file
in the state folder: its Unix time, and this time in ms.
"""

import sys
import time
from math import inf

from benchmarks.tap import Tap
from controller.cli import main
from controller.runtime.loop.service import Service

FILE = "stopwatch.txt"


def run() -> int:
    run_cycle, lines, due_s, state_dir = Service.run_cycle, [], inf, None

    async def timed(service: Service) -> None:
        nonlocal due_s, state_dir
        due_s, state_dir = min(due_s, time.monotonic()), service.state_dir
        await run_cycle(service)
        await tap.settled()
        ended_s = time.monotonic()
        lines.append(f"{time.time()} {1000 * (ended_s - due_s)}\n")
        due_s = max(due_s + service.site.control.interval_s, ended_s)
        tap.requests.clear()

    Service.run_cycle = timed
    with Tap() as tap:
        status = main()
    (state_dir / FILE).write_text("".join(lines))
    return status


if __name__ == "__main__":
    sys.exit(run())
