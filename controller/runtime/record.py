"""A cycle as the history keeps it, with all that is needed to decide it again."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from pydantic import TypeAdapter

from controller.dispatch import Memory, Plan, Snapshot
from controller.history import CycleRecord, History, UnitRecord
from controller.runtime.cycle import Outcome
from controller.runtime.figures import site_figures
from controller.site import Site


@dataclass(frozen=True)
class Inputs:
    """The arguments of `decide`. The site and the plan are kept once each, under these keys."""

    site: str
    snapshot: Snapshot
    memory: Memory
    plan: str | None


@cache
def adapter(kind: type) -> TypeAdapter[object]:
    return TypeAdapter(kind)


def unit_records(outcome: Outcome) -> dict[str, UnitRecord]:
    records = {}
    for name, points in outcome.snapshot.readings.items():
        command = outcome.decision.commands.get(name)
        values = {point: reading.value for point, reading in points.items()}
        setpoints = outcome.snapshot.sendable(name, command.setpoints) if command else {}
        records[name] = UnitRecord(values, setpoints, command.reason if command else "monitored")
    return records


class Scribe:
    """Hands outcomes to the history. The encoding happens on the history's thread."""

    def __init__(self, history: History, site: Site) -> None:
        self._history = history
        self._site_key = self._keep("site", site.model_dump_json(exclude_unset=True).encode())
        self._plan: Plan | None = None
        self._plan_key: str | None = None

    def write(self, outcome: Outcome, health: Mapping[str, float]) -> None:
        snapshot, history = outcome.snapshot, self._history
        if outcome.plan is not self._plan:
            self._plan = outcome.plan
            self._plan_key = (
                self._keep("plan", adapter(Plan).dump_json(outcome.plan)) if outcome.plan else None
            )
        inputs = Inputs(self._site_key, snapshot, outcome.memory, self._plan_key)
        mode, units = outcome.decision.mode.value, unit_records(outcome)
        history.record(
            CycleRecord(
                snapshot.time_s,
                snapshot.clock_s,
                mode,
                units,
                {**health, **site_figures(outcome)},
                lambda: adapter(Inputs).dump_json(inputs),
            )
        )
        for event in outcome.events:
            history.note(snapshot.time_s, *event)
        for change, alarm in outcome.alarm_changes:
            fields = {"change": change, "message": alarm.message, "severity": alarm.severity}
            author = {"author": alarm.acknowledged_by} if change == "acknowledged" else {}
            history.note(snapshot.time_s, "alarm", alarm.unit, {"code": alarm.code, **fields, **author})
            if snapshot.time_s is not None:
                tags = {"unit": alarm.unit or "site", "code": alarm.code}
                history.publish(
                    "alarm", tags, {**fields, "active": float(change != "cleared")}, snapshot.time_s
                )

    def _keep(self, sort: str, blob: bytes) -> str:
        key = f"{sort}:{hashlib.sha256(blob).hexdigest()[:16]}"
        self._history.keep(key, blob)
        return key
