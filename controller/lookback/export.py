"""The history as a table of means."""

import csv
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TextIO

from controller.history import Means
from controller.history.rollups import MINUTE_S, QUARTER_S
from controller.series import format_time, text_cell


def usual_step_s(span_s: float, interval_s: float) -> int:
    """Fine enough for the span to show, and quick to read."""
    step_s = QUARTER_S if span_s > 12 * 3600 else MINUTE_S if span_s > 1800 else 1
    return step_s * math.ceil(interval_s / step_s)


def write_table(read: Callable[[], Iterable[Means]], file: TextIO) -> None:
    """`read` is called twice, first to find the columns, so that years need not fit in memory."""
    columns = [*{column: None for means in read() for column in _row(means)}, "dry_run"]
    writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
    writer.writerow({column: text_cell(column) for column in columns})
    writer.writerows(_row(means) | {"dry_run": number_cell(means.dry_run_share)} for means in read())


def number_cell(value: float) -> str:
    return f"{round(value, 6) + 0.0:.15g}"


def _row(means: Means) -> dict[str, str]:
    row = {"time": format_time(means.start_s), "step_s": f"{means.step_s:.0f}", "mode": _chief(means.modes)}
    for name, unit in means.units.items():
        values = {**unit.readings, **unit.setpoints}
        row |= {f"{name}.{point}": number_cell(value) for point, value in values.items()}
        row[f"{name}.reason"] = _chief(unit.reasons)
    return row


def _chief(shares: Mapping[str, float]) -> str:
    return max(shares, key=shares.__getitem__)
