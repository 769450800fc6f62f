"""The table in a CSV file: its header, its evenly spaced times and its columns."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.series.numbers import decimal_mark, parse_number
from controller.series.times import day_comes_first, format_time, parse_time
from drivers.errors import InputError
from drivers.files import read_text

MAX_BYTES = 200_000_000
_HEADER_WITHIN = 50  # lines
_DELIMITERS = ",;\t|"
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "-"}


@dataclass(frozen=True)
class Sheet:
    """Cells stay text until a column is asked for, so a column that nobody needs may hold anything."""

    path: Path
    times_s: NDArray[np.float64]
    step_s: float
    header_line: int
    lines: list[int]
    cells: dict[str, tuple[str, ...]]  # by heading
    delimiter: str

    def find(self, name: str) -> str | None:
        """The heading for this name, in whatever case it was typed."""
        if name in self.cells:
            return name
        return next((heading for heading in self.cells if heading.casefold() == name.casefold()), None)

    def numbers(self, heading: str, *, blanks: bool = False) -> NDArray[np.float64]:
        """A column's values. With `blanks`, an empty cell is NaN; otherwise it is a fault."""
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.cells[heading]):
            try:
                values[row] = self._number(cell, blanks)
            except ValueError as error:
                raise self.fault(row, heading, str(error)) from None
        return values

    def fault(self, row: int, heading: str, cause: str) -> InputError:
        return InputError(self.path, f"line {self.lines[row]}, column {heading}", cause)

    def _number(self, cell: str, blanks: bool) -> float:
        if cell.lower() in _BLANKS:
            if blanks:
                return np.nan
            raise ValueError("has no value; fill it in, since an unknown is not taken as zero")
        if self._mark is None and re.search("[.,]", cell):
            raise ValueError(
                f"{cell!r:.40} could hold a decimal or a thousands mark; save it without the latter"
            )
        return parse_number(cell, self._mark or ".")

    @cached_property
    def _mark(self) -> str | None:
        valued = (column for heading, column in self.cells.items() if "." in heading)
        return decimal_mark((cell for column in valued for cell in column), self.delimiter)


def text_cell(text: str) -> str:
    """Text for a CSV that we write. A spreadsheet would run `=1+1` as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def read_sheet(path: Path, zone: tzinfo, *, gaps: bool = False) -> Sheet:
    """Read a CSV with a `time` column, or raise `InputError`. With `gaps`, rows need only be in order."""
    text = read_text(path, MAX_BYTES)
    header_line, delimiter = _find_header(path, text)
    (_, header), *rows = _rows(path, text, header_line, delimiter)
    headings = [heading.lstrip("'#").strip() for heading in header]
    for heading in filter(None, headings):
        if headings.count(heading) > 1:
            raise InputError(path, f"line {header_line}", f"the column {heading!r:.80} comes twice")
    if len(rows) < 2:
        raise InputError(path, "", "needs at least two rows, to show how long a step is")
    for line, row in rows:
        if any(row[len(headings) :]):
            hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
            raise InputError(path, f"line {line}", f"has {len(row)} values for {len(headings)} columns{hint}")
        row[:] = row[: len(headings)] + [""] * (len(headings) - len(row))
    cells = dict(zip(headings, zip(*(row for _, row in rows), strict=True), strict=True))
    lines = [line for line, _ in rows]
    texts = cells.pop(next(heading for heading in headings if heading.lower() == "time"))
    times_s = _times_s(path, lines, texts, zone)
    return Sheet(path, times_s, _step_s(path, lines, times_s, gaps), header_line, lines, cells, delimiter)


def _find_header(path: Path, text: str) -> tuple[int, str]:
    """The first line with a `time` cell and others beside it. Above it may stand a title."""
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1):
        for delimiter in _DELIMITERS:
            cells = [cell.strip().strip("\"'#").strip().lower() for cell in line.split(delimiter)]
            if "time" in cells and any("." in cell for cell in cells):
                return number, delimiter
    raise InputError(path, "", "has no header with a 'time' column and others such as 'pv.available_kw'")


def _rows(path: Path, text: str, header_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    body = io.StringIO(text.split("\n", header_line - 1)[-1])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num == 1 or (any(cells) and not cells[0].startswith("#")):
                yield header_line - 1 + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            path, f"line {header_line - 1 + reader.line_num}", f"is not valid CSV: {error}"
        ) from None


def _times_s(path: Path, lines: list[int], texts: tuple[str, ...], zone: tzinfo) -> NDArray[np.float64]:
    day_first = day_comes_first(texts)
    times_s = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            times_s[row] = parse_time(text, zone, day_first=day_first)
        except ValueError as error:
            raise InputError(path, f"line {lines[row]}, column time", str(error)) from None
    return times_s


def _step_s(path: Path, lines: list[int], times_s: NDArray[np.float64], gaps: bool) -> float:
    steps_s = np.round(np.diff(times_s), 3)
    lengths_s, counts = np.unique(steps_s, return_counts=True)
    step_s = float(lengths_s[counts.argmax()])
    backward = np.flatnonzero(steps_s <= 0)
    for row in backward[:1] if backward.size or gaps else np.flatnonzero(steps_s != step_s)[:1]:
        time, before = format_time(times_s[row + 1]), format_time(times_s[row])
        if steps_s[row] == 0:
            cause = f"{time} is repeated; remove one row, or add UTC offsets if the clocks went back"
        elif steps_s[row] < 0:
            cause = f"{time} is earlier than the row above; sort the rows, oldest first"
        elif steps_s[row] > step_s:
            cause = f"there is a gap between {before} and {time}; add a row for every {step_s:g} s"
        else:
            cause = f"{time} is {steps_s[row]:g} s after the row above; space all rows by {step_s:g} s"
        raise InputError(path, f"line {lines[row + 1]}", cause)
    return step_s
