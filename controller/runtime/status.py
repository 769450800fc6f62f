"""The site as `/api/status` tells it."""

from collections.abc import Mapping
from typing import Any

from controller.runtime.cycle import Outcome
from controller.runtime.record import unit_records
from controller.series import format_time


def describe(outcome: Outcome, health: Mapping[str, float]) -> dict[str, Any]:
    site, snapshot = outcome.site, outcome.snapshot

    def time_at(clock_s: float) -> str | None:
        return None if snapshot.time_s is None else format_time(snapshot.time_s + clock_s - snapshot.clock_s)

    units = {
        name: {
            "kind": site.units[name].kind,
            "readings": record.readings,
            "quality": {point: reading.quality.value for point, reading in snapshot.readings[name].items()},
            "setpoints": dict(record.setpoints),
            "reason": record.reason,
        }
        for name, record in unit_records(outcome).items()
    }
    for name, state in outcome.memory_after.machines.items():
        units[name]["phase"] = state.phase.value
    alarms = [
        {
            "unit": alarm.unit,
            "code": alarm.code,
            "message": alarm.message,
            "since": time_at(alarm.since_s),
            "severity": alarm.severity,
            "acknowledged_by": alarm.acknowledged_by,
        }
        for alarm in outcome.alarms
    ]
    overrides = [
        {
            "id": order.id,
            "action": order.action,
            "unit": order.unit,
            "value": order.value,
            "author": order.author,
            "since": time_at(order.since_s),
            "until": time_at(order.until_s),
        }
        for order in outcome.orders
    ]
    return {
        "site": site.site.name,
        "time": time_at(snapshot.clock_s),
        "mode": outcome.decision.mode.value,
        "strategy": site.control.strategy,
        "former": outcome.decision.former,
        "dry_run": snapshot.dry_run,  # if so, the set-points were not sent
        "units": units,
        "alarms": alarms,
        "overrides": overrides,
        "health": dict(health),
    }
