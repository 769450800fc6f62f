"""Makes one plan in a process of its own, which can be ended whatever it is doing and keeps no memory."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from math import ceil
from pathlib import Path
from typing import NamedTuple

from controller.dispatch import Plan
from controller.planning.problem import NoPlan, State
from controller.planning.timeseries import HOURLY_H, QUARTER_S, TimeSeriesByColumn, plan_edges_s
from controller.site import Site

_GRACE = 1.45  # times the limit: room to start Python, and to hand back an unproven plan


class Request(NamedTuple):
    site: Site
    state: State
    time_series: TimeSeriesByColumn
    first_end_s: float


class Worker:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def plan(self, request: Request) -> Plan:
        """Waits for the plan, or raises `NoPlan`."""
        patience_s = _GRACE * request.site.planning.time_limit_s
        with self._start() as process:
            try:
                answer, complaint = process.communicate(pickle.dumps((time.monotonic(), request)), patience_s)
            except subprocess.TimeoutExpired:
                process.kill()
                raise NoPlan("the solver did not answer in time, and was ended") from None
        if process.returncode:
            last = complaint.decode(errors="replace").strip().rpartition("\n")[2]
            raise NoPlan(f"{last:.200}" or f"the solver ended with status {process.returncode}")
        plan: Plan = pickle.loads(answer)
        return plan

    def close(self) -> None:
        """End the solve that is under way, and start no other."""
        with self._lock:
            self._closed = True
            if self._process:
                self._process.kill()

    def _start(self) -> "subprocess.Popen[bytes]":
        paths = [*filter(None, [os.environ.get("PYTHONPATH")]), str(Path(__file__).parents[2])]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(paths)}
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        with self._lock:
            if self._closed:
                raise NoPlan("planning has stopped")
            try:
                pipe = subprocess.PIPE
                self._process = subprocess.Popen(
                    command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
                )
            except OSError as error:
                raise NoPlan(f"the solver cannot be started: {error.strerror}") from None
            return self._process


def serve() -> None:
    """The other process's side. A failure is the last line of its standard error."""
    asked_s, (site, state, time_series, first_end_s) = pickle.load(sys.stdin.buffer)
    signal.alarm(ceil(2 * site.planning.time_limit_s))  # it must not outlive a controller that is killed
    try:
        from controller.planning.forecast.scenarios import Scenarios
        from controller.planning.optimise.optimiser import optimise
        from controller.planning.optimise.programme import Solver

        outlook = Scenarios(site).outlook(
            time_series, plan_edges_s(state.time_s, first_end_s, QUARTER_S, HOURLY_H)
        )
        solver = Solver(asked_s + site.planning.time_limit_s)
        pickle.dump(optimise(site, state, outlook, solver), sys.stdout.buffer)
    except ModuleNotFoundError as error:
        sys.exit(f"{error.name} is not installed")
    except NoPlan as error:
        sys.exit(str(error))
