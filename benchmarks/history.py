"""The disk that a day of history takes and wears: python -m benchmarks.history"""

import re
import tempfile
import time
from pathlib import Path

from controller.history import Archive
from controller.history.store import number
from tests.history.samples import DAY, EVER, checkpoints, record_steadily


def written_mb() -> float:
    return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1]) / 1e6


def main() -> None:
    for outage in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            before_mb = written_mb()
            store = record_steadily(Path(folder), DAY, outage=outage)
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
