"""Runs many backtests: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import re
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from tqdm import tqdm

from drivers.errors import InputError
from simulators.studies.extras import extra

CONNECT_TIMEOUT_S = 10

T = TypeVar("T")
R = TypeVar("R")
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Workers:
    """Results come in the order of the jobs, so they do not depend on where the jobs ran."""

    def __init__(self, spread: Map = map) -> None:
        self._spread = spread

    def run(self, work: Callable[[T], R], jobs: Sequence[T], label: str) -> list[R]:
        """Shows progress on standard error: soon on a terminal, and seldom in a log."""
        wait_s = 1 if sys.stderr.isatty() else 30
        results = self._spread(work, jobs)
        bar = tqdm(results, label, len(jobs), leave=False, unit="backtest", delay=wait_s, mininterval=wait_s)
        return list(bar)


@contextmanager
def workers(count: int | None = None, dask_address: str | None = None) -> Iterator[Workers]:
    """One process for each core unless told otherwise."""
    if dask_address:
        with _dask_client(dask_address) as client:
            yield Workers(partial(_on_dask, client))
    elif (count := count or _cores()) == 1:
        yield Workers()
    else:
        # Forking a process whose solver has started threads can hang, so each worker starts afresh.
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
        try:
            yield Workers(pool.map)
        finally:
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dask_client(address: str) -> Any:
    if not re.fullmatch(r"([a-z]+://)?([\w.-]+|\[[\da-f:]+\]):\d{1,5}", address):
        raise InputError("--dask", address, "should be a scheduler's address, such as tcp://10.0.0.2:8786")
    distributed = extra("distributed", "dask", "--dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError("--dask", address, f"no Dask scheduler answers there ({error})") from None
    if not client.nthreads():
        print(f"The scheduler at {address} has no workers yet; waiting for them.", file=sys.stderr)
    return client


def _on_dask(client: Any, work: Callable[[T], R], jobs: Sequence[T]) -> Iterator[R]:
    shared = client.submit(_same, work, pure=False)  # the series travels once, not with every job
    futures = [client.submit(_call, shared, partial(_same, job), pure=False) for job in jobs]
    return (future.result() for future in futures)


def _same(value: T) -> T:
    return value


def _call(work: Callable[[T], R], job: Callable[[], T]) -> R:
    """The job is wrapped, or Dask would search its tuples and strings for tasks."""
    return work(job())
