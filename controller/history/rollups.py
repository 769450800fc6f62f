"""Rollups of cycles by the minute and the quarter of an hour, from which any mean follows."""

import json
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from controller.history.batches import decode, pack, to_json, unpack
from controller.history.records import Cycle, Means, UnitMeans
from controller.history.store import mark, set_mark
from controller.reasons import code_of

MINUTE_S, QUARTER_S = 60, 900
BATCHES_AT_ONCE = 12

Totals = dict[str, list[float]]  # for each name, a count and a sum
_UNIT_PARTS = ("readings", "setpoints", "reasons", "reason_codes")


@dataclass(slots=True)
class Rollup:
    cycles: int = 0
    modes: Totals = field(default_factory=dict)
    health: Totals = field(default_factory=dict)
    units: dict[str, dict[str, Totals]] = field(default_factory=dict)

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        rollup = cls(**json.loads(unpack(data) or "{}"))
        for parts in rollup.units.values():
            if "reason_codes" not in parts:  # an older history has sentences alone
                parts["reason_codes"] = {}
                for sentence, total in parts["reasons"].items():
                    _merge(parts["reason_codes"], {code_of(sentence): total})
        return rollup

    def packed(self) -> bytes:
        parts = {"cycles": self.cycles, "modes": self.modes, "health": self.health, "units": self.units}
        return pack(to_json(parts).encode())

    def add(self, cycle: Cycle) -> Self:
        self.cycles += 1
        _add(self.modes, {cycle.mode: 1})
        _add(self.health, cycle.health)
        for name, unit in cycle.units.items():
            totals = self._unit(name)
            _add(totals["readings"], unit.readings)
            _add(totals["setpoints"], unit.setpoints)
            _add(totals["reasons"], {unit.reason: 1})
            _add(totals["reason_codes"], {unit.reason_code: 1})
        return self

    def merge(self, other: "Rollup") -> Self:
        self.cycles += other.cycles
        _merge(self.modes, other.modes)
        _merge(self.health, other.health)
        for name, parts in other.units.items():
            for part, totals in self._unit(name).items():
                _merge(totals, parts[part])
        return self

    def means(self, start_s: float, step_s: float) -> Means:
        units = {
            name: UnitMeans(
                _means(unit["readings"]),
                _means(unit["setpoints"]),
                self._shares(unit["reasons"]),
                self._shares(unit["reason_codes"]),
            )
            for name, unit in self.units.items()
        }
        return Means(start_s, step_s, self.cycles, self._shares(self.modes), units, _means(self.health))

    def _unit(self, name: str) -> dict[str, Totals]:
        if name not in self.units:
            self.units[name] = {part: {} for part in _UNIT_PARTS}
        return self.units[name]

    def _shares(self, totals: Totals) -> dict[str, float]:
        return {name: count / self.cycles for name, (count, _) in totals.items()}


def _add(totals: Totals, values: Mapping[str, float | None]) -> None:
    for name, value in values.items():
        if value is not None:
            total = totals.setdefault(name, [0, 0])
            total[0] += 1
            total[1] += value


def _merge(totals: Totals, others: Totals) -> None:
    for name, (count, amount) in others.items():
        total = totals.setdefault(name, [0, 0])
        total[0] += count
        total[1] += amount


def _means(totals: Totals) -> dict[str, float]:
    return {name: amount / count for name, (count, amount) in totals.items()}


def add_to_means(db: sqlite3.Connection, cycles: Iterable[Cycle]) -> None:
    minutes: defaultdict[int, Rollup] = defaultdict(Rollup)
    for cycle in cycles:
        minutes[int(cycle.time_s // MINUTE_S) * MINUTE_S].add(cycle)
        time.sleep(0)  # let the control thread have the interpreter
    for start_s, rollup in minutes.items():
        for step_s in (MINUTE_S, QUARTER_S):
            key = (step_s, start_s - start_s % step_s)
            row = db.execute("SELECT data FROM means WHERE step_s = ? AND start_s = ?", key).fetchone()
            total = Rollup.unpacked(row[0]).merge(rollup) if row else rollup
            db.execute("REPLACE INTO means VALUES (?, ?, ?, ?)", (*key, total.cycles, total.packed()))


def sum_batches(db: sqlite3.Connection, at_least: int = BATCHES_AT_ONCE) -> bool:
    """Add the next few batches to the means, if there are so many. Undated ones are added when dated."""
    query = "SELECT id, start_s, data FROM batches WHERE id > ? ORDER BY id LIMIT ?"
    rows = db.execute(query, (mark(db, "summed"), BATCHES_AT_ONCE)).fetchall()
    if len(rows) < at_least:
        return False
    add_to_means(db, (cycle for _, start_s, data in rows if start_s for cycle in decode(data)))
    set_mark(db, "summed", rows[-1][0])
    return True
