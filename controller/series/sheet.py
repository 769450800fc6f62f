"""The table in a CSV file: its evenly spaced times, and its columns as numbers."""

import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.series.cells import JOINT, Blocks, cells_of, read_cells
from controller.series.numbers import LARGEST, decimal_mark, parse_number
from controller.series.times import day_comes_first, format_time, parse_time
from drivers.errors import InputError

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_PLAIN_BLOCK = {mark: re.compile(f"[0-9eE+{mark}{JOINT}-]+") for mark in ".,"}


class Sheet:
    """Cells stay text until a column is asked for, so a column that nobody needs may hold anything."""

    def __init__(self, path: Path, zone: tzinfo, *, gaps: bool) -> None:
        self.path, self._cells = path, read_cells(path)
        self.header_line, self.headings = self._cells.header_line, self._cells.headings
        self._columns = dict(zip(self.headings, self._cells.columns, strict=True))
        self._alike: defaultdict[str, list[str]] = defaultdict(list)
        for heading in self.headings:
            self._alike[_plain(heading)].append(heading)
        self.times_s = self._times_s(zone)
        self.step_s = self._step_s(gaps)

    def find(self, name: str) -> str | None:
        """The heading for this name, in whatever case it was typed."""
        alike = self._alike.get(_plain(name), [])
        found = [heading for heading in alike if heading == name] or alike
        if len(found) > 1:
            raise InputError(self.path, f"line {self.header_line}", f"the column {name!r} comes twice")
        return found[0] if found else None

    def numbers(self, heading: str, *, blanks: bool = False) -> NDArray[np.float64]:
        """A column's values. With `blanks`, an empty cell is NaN; otherwise it is a fault."""
        values, first = np.empty(len(self.times_s)), 0
        for block in self._columns[heading]:
            if (plain := self._plain_numbers(block)) is not None:
                values[first : first + len(plain)] = plain
            else:
                for row, cell in enumerate(block.split(JOINT), first):
                    values[row] = self._number(row, heading, cell, blanks)
            first += block.count(JOINT) + 1
        return values

    def fault(self, row: int, heading: str, cause: str) -> InputError:
        column = " ".join(heading.split())
        return InputError(self.path, f"line {self._cells.lines[row]}, column {column}", cause)

    def _plain_numbers(self, block: str) -> NDArray[np.float64] | None:
        """The quick way, for a block with nothing unusual in it."""
        if self._mark and _PLAIN_BLOCK[self._mark].fullmatch(block):
            with suppress(ValueError):
                values = np.fromiter(map(float, block.replace(",", ".").split(JOINT)), np.float64)
                return values if np.abs(values).max() <= LARGEST else None
        return None

    def _number(self, row: int, heading: str, cell: str, blanks: bool) -> float:
        if cell.lower() in _BLANKS:
            if blanks:
                return np.nan
            raise self.fault(row, heading, "has no value; fill it in, since an unknown is not taken as zero")
        try:
            return parse_number(cell, self._mark)
        except ValueError as error:
            raise self.fault(row, heading, str(error)) from None

    @cached_property
    def _mark(self) -> str | None:
        valued = (column for heading, column in self._columns.items() if "." in heading)
        marked = [block for column in valued for block in column if "." in block or "," in block]
        return decimal_mark(cells_of(marked), self._cells.delimiter)

    def _time_column(self) -> Blocks:
        if heading := self.find("time"):
            return self._columns[heading]
        near = [heading for heading in self.headings if re.search("time|dat[eou]", heading, re.I)]
        hint = f"; is {near[0]!r:.80} meant to be it?" if near else "; it holds each row's date and time"
        raise InputError(self.path, f"line {self.header_line}", f"the column 'time' is missing{hint}")

    def _times_s(self, zone: tzinfo) -> NDArray[np.float64]:
        column, times_s = self._time_column(), np.empty(len(self._cells.lines))
        day_first = day_comes_first(cells_of(column))
        for row, text in enumerate(cells_of(column)):
            try:
                times_s[row] = parse_time(text, zone, day_first=day_first)
            except ValueError as error:
                stray = f"{text!r:.60} is no time; give the row one, or remove it if it holds units or totals"
                raise self.fault(row, "time", str(error) if re.search(r"\d", text) else stray) from None
        if len(times_s) < 2:
            raise InputError(self.path, "", "needs at least two rows, to show how long a step is")
        return times_s

    def _step_s(self, gaps: bool) -> float:
        steps_s = np.round(np.diff(self.times_s), 3)
        lengths_s, counts = np.unique(steps_s, return_counts=True)
        step_s = float(lengths_s[counts.argmax()])
        wrong = steps_s <= 0
        if not (gaps or wrong.any()):
            wrong = steps_s != step_s
        if wrong.any():
            row = int(wrong.argmax())
            cause = _uneven(self.times_s[row], steps_s[row], step_s)
            raise InputError(self.path, f"line {self._cells.lines[row + 1]}", cause)
        return step_s


def read_sheet(path: Path, zone: tzinfo, *, gaps: bool = False) -> Sheet:
    """Read a CSV with a `time` column, or raise `InputError`. With `gaps`, rows need only be in order."""
    return Sheet(path, zone, gaps=gaps)


def text_cell(text: str) -> str:
    """Text for a CSV that we write. A spreadsheet would run `=1+1` as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _plain(heading: str) -> str:
    """Without the mark of `text_cell` or of a comment, and alike in case, spaces and accents' encoding."""
    return " ".join(unicodedata.normalize("NFC", heading).lstrip("'#").casefold().split())


def _uneven(before_s: float, found_s: float, step_s: float) -> str:
    before, time = format_time(before_s), format_time(before_s + found_s)
    if found_s == 0:
        return f"{time} is repeated; remove one row, or add UTC offsets if the clocks went back"
    if found_s < 0:
        return f"{time} is earlier than the row above; sort the rows, oldest first"
    if found_s > step_s:
        return f"there is a gap between {before} and {time}; add a row for every {step_s:.10g} s"
    return f"{time} is {found_s:.10g} s after the row above; space all rows by {step_s:.10g} s"
