"""Tells systemd that the controller is ready and alive. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

_CYCLES_MISSED = 3


def cycle_completed(interval_s: float, *, first: bool) -> None:
    """Feed the watchdog. A slow site lengthens it, so that one unit file fits every interval."""
    lines = ["READY=1"] if first else []
    if (given_us := os.environ.get("WATCHDOG_USEC", "")).isdecimal():
        lines.append(f"WATCHDOG_USEC={max(int(given_us), round(_CYCLES_MISSED * interval_s * 1e6))}")
    notify("\n".join([*lines, "WATCHDOG=1"]))


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
