"""Tells one boot of the gateway from another."""

from contextlib import suppress
from pathlib import Path


def boot_id() -> str:
    """Names this run of the monotonic clock, which outlasts the process. Empty if the system does not say."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
