"""Numbers with a decimal point or a decimal comma, and with or without thousands marks."""

import re
from collections.abc import Iterable

LARGEST = 1e12

_PLAIN = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.A)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(\D|$))")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The file's decimal mark, or None if "1,453" could be either of two numbers."""
    unsure = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in ".," if _PLAIN.fullmatch(_tidy(cell, mark))]
            if len(fitting) == 1:
                return fitting[0]
            if fitting:
                unsure.add("." if "." in cell else ",")
    usual = "," if delimiter == ";" else "."
    return usual if unsure <= {usual} else None


def parse_number(cell: str, mark: str | None) -> float:
    if mark is None and all(_PLAIN.fullmatch(_tidy(cell, each)) for each in ".,") and re.search("[.,]", cell):
        raise ValueError(f"{cell!r:.40} could hold a decimal or a thousands mark; save it without the latter")
    if not _PLAIN.fullmatch(text := _tidy(cell, mark or ".")):
        if _PLAIN.fullmatch(_tidy(cell, "." if mark == "," else ",")):
            raise ValueError(f"{cell!r:.40} does not use {mark!r} for decimals, as the rest of the file does")
        raise ValueError(f"{cell!r:.40} is not a number; write one such as -12.5, with no unit")
    if abs(value := float(text)) > LARGEST:
        raise ValueError(f"{cell:.40} is too large")
    return value


def _tidy(cell: str, mark: str) -> str:
    """The cell as Python writes numbers, if `mark` is its decimal mark. Otherwise it is no number."""
    other = "," if mark == "." else "."
    whole, found, fraction = _SPACED.sub("", cell.replace("\u2212", "-")).partition(mark)
    if _GROUPED[other].fullmatch(whole) and not _SPACED.search(cell):
        whole = whole.replace(other, "")
    if other in whole + fraction:
        return ""
    return f"{whole}.{fraction}" if found else whole
