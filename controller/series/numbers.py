"""Numbers with a decimal point or a decimal comma, and with or without thousands marks."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(\D|$))")
_LARGEST = 1e12


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The file's decimal mark, or None if "1,453" could be either of two numbers."""
    unsure = set()
    for cell in cells:
        marks = [char for char in cell if char in ".,"]
        if not marks or not cell[-1].isdigit():
            continue
        if not _GROUPED[marks[-1]].fullmatch(cell):
            return marks[-1]
        if len(marks) > 1:
            return "." if marks[-1] == "," else ","
        unsure.add(marks[0])
    usual = "," if delimiter == ";" else "."
    return usual if unsure <= {usual} else None


def parse_number(cell: str, mark: str) -> float:
    text = cell if _PLAIN.fullmatch(cell) and mark == "." else _tidy(cell, mark)
    if not _PLAIN.fullmatch(text):
        raise ValueError(f"{cell!r:.40} is not a number")
    if abs(value := float(text)) > _LARGEST:
        raise ValueError(f"{cell:.40} is too large")
    return value


def _tidy(cell: str, mark: str) -> str:
    other = "," if mark == "." else "."
    whole, found, fraction = _SPACED.sub("", cell.replace("\u2212", "-")).partition(mark)
    if _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    if other in whole + fraction and _PLAIN.fullmatch(cell.replace(",", ".")):
        raise ValueError(f"{cell!r:.40} does not use {mark!r} for decimals, as the rest of the file does")
    return f"{whole}.{fraction}" if found else whole
