"""The plan as `/api/status` tells it."""

from typing import Any

from controller.dispatch.plan import PlanStep
from controller.runtime.cycle import Outcome
from controller.series import format_time
from controller.site import Site


def describe_plan(outcome: Outcome) -> dict[str, Any] | None:
    """None under a strategy that does not plan."""
    site, plan, time_s = outcome.site, outcome.plan, outcome.snapshot.time_s
    if not site.control.follows_plan:
        return None
    failures = [alarm.message for alarm in outcome.alarms if alarm.code == "planning_failed"]
    if not (plan and time_s and plan.step_at(time_s, outcome.decision.forming_unit in site.grids)):
        why = "the clock is not set" if time_s is None else "waiting for a plan"
        return {"state": "rules", "notes": failures or [why], "made": None, "expires": None, "steps": []}
    return {
        "state": "last_plan" if failures else "degraded" if plan.degraded else "following",
        "notes": [*failures, *plan.degraded, *plan.missed],
        "made": format_time(plan.made_s),
        "expires": format_time(plan.expires_s),
        "steps": [_step(site, step) for step in plan.steps if step.end_s > time_s],
    }


def _step(site: Site, step: PlanStep) -> dict[str, Any]:
    units = {name: {"power_kw": round(kw, 3)} for name, kw in step.power_kw.items() if name in site.units}
    for name, level in step.levels.items():
        if name in site.stores:
            units.setdefault(name, {})[site.stores[name].level_point] = round(level, 3)
    return {"start": format_time(step.start_s), "end": format_time(step.end_s), "units": units}
