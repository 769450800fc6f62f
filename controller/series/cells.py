"""The cells of a CSV file, found under whatever stands above them, and kept compactly."""

import csv
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files import read_text

MAX_BYTES = 200_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 50_000_000
HEADER_WITHIN = 50  # lines

JOINT = "\0"  # no text file holds one

_DELIMITERS = ",;\t|"
_LONGEST_HEADER = 1_000_000
_CELLS_AT_ONCE = 20_000
_POINT = re.compile(r"\.[a-z]+_")
_REMARK = re.compile(r"\s*+(```|#(?![A-Z/0]+[!?]|N/A|#+$))")  # but not a spreadsheet's #REF! or ####

# A column in blocks of joined cells: a string for each cell would take ten times the file's size.
Blocks = list[str]


class Cells(NamedTuple):
    header_line: int
    delimiter: str
    headings: list[str]
    lines: "array[int]"  # of each row
    columns: list[Blocks]


class _Candidate(NamedTuple):
    """A line split at one delimiter. Of two, the greater looks more like a header."""

    has_both: bool
    points: int  # headings such as pv.available_kw
    has_time: bool
    cells: int
    height: int  # the line's number, negated, so that the first wins
    delimiter: str


def cells_of(column: Blocks) -> Iterator[str]:
    for block in column:
        yield from block.split(JOINT)


def read_cells(path: Path) -> Cells:
    text = read_text(path, MAX_BYTES)
    header_line, delimiter = _find_header(path, text)
    rows = _rows(path, text, header_line, delimiter)
    headings = [heading.strip() for heading in next(rows)[1]]
    width = max((place for place, heading in enumerate(headings, 1) if heading), default=1)
    if width > MAX_COLUMNS or width * text.count("\n") > MAX_CELLS:
        raise InputError(path, "", f"passes the limit of {MAX_COLUMNS:,} columns or of {MAX_CELLS:,} cells")
    cells = Cells(header_line, delimiter, headings[:width], array("I"), [[] for _ in range(width)])
    while block := list(islice(rows, _CELLS_AT_ONCE // width)):
        for line, row in block:
            if len(row) > width and "".join(row[width:]).strip():
                hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
                raise InputError(path, f"line {line}", f"has {len(row)} values for {width} columns{hint}")
            if len(row) != width:
                row[:] = row[:width] + [""] * (width - len(row))
            cells.lines.append(line)
        for column, texts in zip(cells.columns, zip(*(row for _, row in block), strict=True), strict=True):
            column.append(JOINT.join(map(str.strip, texts)))
    return cells


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _find_header(path: Path, text: str) -> tuple[int, str]:
    """The line that looks most like a header, and its delimiter. Above it may stand a title."""
    candidates = []
    for number, line in enumerate(islice(_lines(text), HEADER_WITHIN), 1):
        for delimiter in _DELIMITERS:
            cells = [cell.strip().strip("\"'#").strip() for cell in line[:_LONGEST_HEADER].split(delimiter)]
            timed = len(cells) > 1 and any(cell.lower() == "time" for cell in cells)
            points = sum(bool(_POINT.search(cell.lower())) for cell in cells)
            if timed or points:
                has_both = timed and points > 0
                candidates.append(_Candidate(has_both, points, timed, len(cells), -number, delimiter))
    if not candidates:
        lack = "has no header with a 'time' column and others such as 'pv.available_kw'"
        cause = f"{lack} in its first {HEADER_WITHIN} lines" if text.strip() else "is empty"
        raise InputError(path, "", cause)
    best = max(candidates)
    return -best.height, best.delimiter


def _rows(path: Path, text: str, header_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The header, then each row that is neither empty nor a comment, with the line that it starts on."""
    lines = chain(islice(_lines(text), header_line - 1, None), [JOINT])
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), header_line
    try:
        for row in reader:
            if row == [JOINT]:
                return
            if JOINT in (whole := "".join(row)):  # the rest of the file has gone into one cell
                raise csv.Error("a quote is never closed")
            if line == header_line or (whole.strip() and not _REMARK.match(row[0])):
                yield line, row
            line = header_line + reader.line_num
    except csv.Error as error:
        cause = "a quote is never closed, or a cell is too long" if "field limit" in str(error) else error
        raise InputError(path, f"line {line}", f"is not valid CSV: {cause}") from None
