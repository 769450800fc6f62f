"""Simulators stay on this machine: made-up readings must not reach a real site."""

import os
from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def cause_of(error: OSError) -> str:
    return (os.strerror(error.errno) if error.errno else str(error.strerror or error)).lower()
