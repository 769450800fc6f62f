"""Reads the files that people write, however their editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from drivers.errors import InputError

MAX_TOML_BYTES = 2_000_000

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(path, "", f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > max_bytes:
        raise InputError(path, "", f"is larger than the limit of {max_bytes / 1e6:g} MB")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(path, "", "is not a text file; save it as UTF-8 text")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data[:2]:  # UTF-16 with no mark, as some Windows tools write it
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return ("utf-8", "cp1252")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(path, "", "is nested too deeply") from None
    except ValueError as error:
        raise _syntax_error(path, text, str(error)) from None


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    found = re.fullmatch(r"(.*) \(at (line (\d+), column \d+|end of document)\)", message, re.DOTALL)
    if not found:
        return InputError(path, "", f"not valid TOML: {message}")
    line = text.split("\n")[int(found[3]) - 1] if found[3] else ""
    hint = ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        hint = '; use straight quotes (")'
    elif "\u00a0" in line:
        hint = "; the line holds a no-break space, so type its spaces again"
    elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        hint = "; write decimals with a point"
    return InputError(path, found[2], f"not valid TOML: {found[1][:1].lower()}{found[1][1:]}{hint}")
