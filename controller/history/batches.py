"""Cycles as they lie on disk: a few seconds of JSON lines to one gzip member."""

import gzip
import json
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controller.history.records import Cycle, UnitRecord
from controller.reasons import code_of

MAX_SPAN_S = 60  # part of the format: a search by time looks this far back for a batch's start
MAX_BYTES = 256_000
UNDATED = math.nan  # the time of a cycle that waits for a valid clock; null on disk

_EARLIEST_S, _LATEST_S = 946_684_800, 7_258_118_400  # the years 2000 and 2200


def valid_time(time_s: float | None) -> float | None:
    return time_s if time_s is not None and _EARLIEST_S <= time_s < _LATEST_S else None


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def known(values: Mapping[str, float | None]) -> dict[str, float]:
    return {name: amount for name, value in values.items() if (amount := finite(value)) is not None}


def pack(data: bytes) -> bytes:
    return gzip.compress(data, compresslevel=6, mtime=0)


def unpack(data: bytes) -> bytes:
    """Nothing, if the row fails its checksum: one worn sector must not cost the rows around it."""
    try:
        return zlib.decompress(data, wbits=31)
    except (zlib.error, TypeError):
        return b""


def to_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), default=str)


@dataclass(slots=True)
class Batch:
    """Cycles in order of time, all dated or all undated."""

    start_s: float | None = None
    end_s: float | None = None
    first_clock_s: float = 0
    size: int = 0
    entries: list[bytes] = field(default_factory=list)

    def takes(self, cycle: Cycle) -> bool:
        if self.size > MAX_BYTES or not 0 <= cycle.clock_s - self.first_clock_s < MAX_SPAN_S:
            return False
        if self.start_s is None or self.end_s is None:
            return math.isnan(cycle.time_s)
        return self.end_s <= cycle.time_s <= self.start_s + MAX_SPAN_S

    def add(self, cycle: Cycle) -> None:
        self.end_s = finite(cycle.time_s)
        if not self.entries:
            self.start_s, self.first_clock_s = self.end_s, cycle.clock_s
        self.entries.append(_encode(cycle))
        self.size += len(self.entries[-1])

    def packed(self) -> bytes:
        return pack(b"".join(self.entries))


def _encode(cycle: Cycle) -> bytes:
    head = {
        "time_s": finite(cycle.time_s),
        "clock_s": cycle.clock_s,
        "mode": cycle.mode,
        "units": {
            name: {"readings": unit.readings, "setpoints": unit.setpoints, "reason": unit.reason}
            for name, unit in cycle.units.items()
        },
        "reason_codes": [unit.reason_code for unit in cycle.units.values()],
        "health": cycle.health,
        "replay_bytes": None if cycle.replay is None else len(cycle.replay),
    }
    return to_json(head).encode() + b"\n" + (b"" if cycle.replay is None else cycle.replay + b"\n")


def decode(packed: bytes) -> Iterator[Cycle]:
    data, at = unpack(packed), 0
    while at < len(data):
        end = data.index(b"\n", at)
        head, replay, at = json.loads(data[at:end]), None, end + 1
        if (size := head["replay_bytes"]) is not None:
            replay, at = data[at : at + size], at + size + 1
        codes = head.get("reason_codes") or [code_of(unit["reason"]) for unit in head["units"].values()]
        units = {
            name: UnitRecord(**unit, reason_code=code)
            for (name, unit), code in zip(head["units"].items(), codes, strict=True)
        }
        yield Cycle(head["time_s"] or UNDATED, head["clock_s"], head["mode"], units, head["health"], replay)
