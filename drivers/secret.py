"""Passwords and tokens, which a site file names and never holds."""

import os
from pathlib import Path

from drivers.errors import InputError
from drivers.files import read_text

_MAX_BYTES = 100_000


def read_secret(variable: str | None, path: Path | None, source: Path | str, place: str) -> str:
    """The secret behind the keys `PLACE_env` and `PLACE_file`, or "" if neither is given.

    No message quotes the variable's name, which may be the secret itself, typed there by mistake.
    """
    if path:
        secret, holder, place = read_text(path, _MAX_BYTES).strip(), str(path), f"{place}_file"
    elif variable:
        secret, holder = os.environ.get(variable, "").strip(), "the environment variable that it names"
        place = f"{place}_env"
    else:
        return ""
    if not secret:
        raise InputError(source, place, f"{holder} is {'empty' if path else 'not set, or empty'}")
    if not secret.isprintable():
        raise InputError(source, place, f"{holder} should hold the secret alone, on one line")
    return secret
