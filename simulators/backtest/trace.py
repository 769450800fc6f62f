"""What each unit did in each step of a backtest."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from controller.models.arrays import Floats
from controller.series import format_time, text_cell
from controller.site import Site


def traced_points(site: Site) -> Iterator[tuple[str, str]]:
    for name, unit in site.units.items():
        if unit.has_power:
            yield name, "power_kw"
        if name in site.stores:
            yield name, site.stores[name].level_point


@dataclass(frozen=True)
class Trace:
    times_s: Floats
    step_s: float
    done: Mapping[str, Floats]  # mean powers, and levels as at the end of each step
    given: Mapping[str, Floats]  # the series' own columns over the same steps

    def power_kw(self, unit: str) -> Floats:
        return self.done[f"{unit}.power_kw"]

    def write_csv(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(text_cell, self.done)])
        rows = np.column_stack(list(self.done.values())).round(6) + 0.0  # never minus zero
        for time_s, row in zip(self.times_s.tolist(), rows.tolist(), strict=True):
            writer.writerow([format_time(time_s), *row])
