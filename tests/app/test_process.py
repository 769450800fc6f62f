"""The real process: its log, and SIGTERM at any moment."""

import asyncio
import fcntl
import logging
import os
import re
import signal
import subprocess
import time
from pathlib import Path

from benchmarks import month
from controller.app.logs import background_logging
from tests.hil.harness import Controller, World, get, write_site
from tests.runtime.rig import Clocks
from tests.support import listens, program, wait_for


def test_an_error_that_recurs_is_logged_once_a_minute_with_its_count(capfd):
    with Clocks() as clocks, background_logging("%(message)s"):
        for _ in range(7):
            logging.getLogger("controller").error("no space left")
            clocks.skip(25)
    lines = []
    wait_for(lambda: lines.extend(capfd.readouterr().err.splitlines()) or len(lines) >= 3, "the log")
    assert lines == ["no space left", *["no space left (and 2 times before)"] * 2]


def test_a_log_that_nobody_reads_holds_up_neither_control_nor_the_stop(tmp_path):
    path = write_site(tmp_path, "battery grid load", "")
    controller, (unread, log) = Controller(path), os.pipe()
    os.write(log, bytes(fcntl.fcntl(log, fcntl.F_GETPIPE_SZ)))
    command = [program("microgrid"), "run", path, "--state-dir", controller.state_dir]
    with World(path) as world, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            world.settles(battery=20)
            assert get(f"{controller.url}/healthz")[0] == 200
            process.terminate()
            assert process.wait(60) == 0
            assert world["battery"].commands == {"power_setpoint_kw": 0}
        finally:
            process.kill()
            os.close(unread)
            os.close(log)


def test_sigterm_at_each_stage_of_starting_gives_status_0(tmp_path):
    """Python itself takes a moment before any program can catch a signal."""
    controller = Controller(write_site(tmp_path, "battery load", ""))

    def catches():
        status = Path(f"/proc/{controller.process.pid}/status").read_text()
        return int(re.search(r"SigCgt:\s+(\w+)", status)[1], 16) >> (signal.SIGTERM - 1) & 1

    def loads(library):
        return lambda: library in Path(f"/proc/{controller.process.pid}/maps").read_text()

    port = int(controller.url.rpartition(":")[2])
    for reached in (
        catches,
        loads("pydantic_core"),
        loads("_multiarray"),
        controller.state_dir.exists,
        lambda: listens(port),
    ):
        controller.launch()
        deadline_s = time.monotonic() + 120
        while not (catches() and reached()):
            assert time.monotonic() < deadline_s and controller.process.poll() is None, controller.log
            time.sleep(0.001)
        assert controller.stop() == 0, controller.log
    assert "Traceback" not in controller.log


def test_reconnects_and_plans_leave_no_objects_threads_or_handles_behind(tmp_path):
    (_, early, late), raised = asyncio.run(month.live(tmp_path, 3, 20, reconnects=60, solve_every=1000))
    assert late.plans - early.plans >= 18 and late.reconnects - early.reconnects >= 15
    assert "internal_error" not in raised and "planning_failed" not in raised
    # A pool may add a thread, and a request may be under way; a leak would add one for each.
    assert late.threads - early.threads < 5
    assert late.sockets + late.files - early.sockets - early.files < 8
    assert late.objects - early.objects < 1000  # of over 100,000, in 60 cycles
