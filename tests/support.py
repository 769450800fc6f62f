"""Small tools for tests that use real processes and sockets."""

import os
import shutil
import socket
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def require(condition, reason):
    """Skip with the reason on a user's machine. In CI nothing is skipped."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    """The path of a system program, or of a command installed beside this Python."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", ""), "/usr/sbin"])
    path = shutil.which(name, path=search)
    require(path, f"{name} is not installed")
    return path


def _ports():
    # Each process counts through a block of its own below the ephemeral range, so that neither
    # another worker nor an outgoing connection takes a port between choosing and binding it.
    first = 10_000 + os.getpid() % 44 * 500
    while True:
        yield from range(first, first + 500)


_PORTS = _ports()


def free_port():
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise AssertionError("unreachable")


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, timeout_s=60):
    """Poll until `condition()` is true, and return it. The time-out only bounds a failure."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)
    return result
