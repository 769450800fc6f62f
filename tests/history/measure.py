"""The disk that a day of history takes and wears: python -m tests.history.measure"""

import re
import tempfile
import time
from pathlib import Path

from controller.history import Archive, Cycle
from controller.history.backlog import Backlog
from controller.history.recorder import Recorder
from controller.history.store import Store, number
from controller.history.sums import sum_batches
from tests.history.samples import DAY, EVER, TEN_UNITS, noisy_cycles, site


def record(folder, seconds, *, outage=False, **history):
    """Record at the live cadence, but without the waits, and return the open store and the backlog."""
    ten = site({"url": "http://127.0.0.1:1", "database": "unused"}, TEN_UNITS, **history)
    store = Store(folder)
    backlog = Backlog(store, ten.history.backlog_bytes)
    recorder = Recorder(ten, backlog)
    for n, cycle in enumerate(noisy_cycles(seconds), 1):
        if not outage:
            backlog.take(5000)
            backlog.done()
        recorder.add_cycle(
            Cycle(cycle.time_s, cycle.clock_s, cycle.mode, cycle.units, cycle.health, cycle.replay())
        )
        if n % 5 == 0:
            recorder.commit()
            with store.transaction() as db:
                sum_batches(db)
    return store, backlog


def checkpoints(store):
    """How often the log has been folded into the file, from its header. Each takes three flushes."""
    with Path(f"{store.path}-wal").open("rb") as log:
        return int.from_bytes(log.read(16)[12:])


def written_mb():
    return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1]) / 1e6


def main():
    for outage in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            before_mb = written_mb()
            store, _ = record(Path(folder), DAY, outage=outage)
            print("InfluxDB away:" if outage else "InfluxDB keeping up:")
            print(f"  written {written_mb() - before_mb:.0f} MB, {3 * checkpoints(store)} flushes")
            with store.transaction() as db:
                for part in ("batches", "means WHERE step_s = 60", "means WHERE step_s = 900", "backlog"):
                    print(f"  {part}: {number(db, f'SELECT sum(length(data)) FROM {part}') / 1e6:.2f} MB")
            store.close()
            print(f"  file: {store.path.stat().st_size / 1e6:.1f} MB")
            for step_s in (60, 900):
                began_s = time.process_time()
                steps = sum(1 for _ in Archive(folder).means(*EVER, step_s))
                print(f"  {steps} means of {step_s} s: {time.process_time() - began_s:.3f} s of CPU")


if __name__ == "__main__":
    main()
