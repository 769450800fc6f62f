"""The stepping itself."""

from array import array
from collections.abc import Callable
from itertools import starmap

import numpy as np

from controller.dispatch import Memory, Snapshot, decide
from controller.site import Site
from simulators.backtest.trace import Trace, traced_points
from simulators.plant import Plant
from simulators.series import Series


def backtest(
    site: Site, series: Series, *, from_s: float | None = None, on_step: Callable[[], object] | None = None
) -> Trace:
    """Run the site from the first row at or after `from_s` to the end. Stores start at `initial_*`."""
    first = 0 if from_s is None else int(np.searchsorted(series.times_s, from_s))
    times_s, step_s = series.times_s[first:], series.step_s
    plant, memory = Plant(site), Memory()
    traced = [(plant.units[name], point) for name, point in traced_points(site)]
    values = array("d")
    foresight = None
    if site.control.follows_plan:
        from simulators.backtest.foresight import Foresight  # rules run without highspy

        foresight = Foresight(site, series)
    for index, (time_s, row) in enumerate(zip(times_s.tolist(), series.rows(first), strict=True)):
        plant.expose(row)
        readings = {name: unit.before_step() for name, unit in plant.units.items()}
        snapshot = Snapshot(index * step_s, time_s, step_s, readings, averaged=True)
        plan = foresight.plan(first + index, snapshot, memory) if foresight else None
        decision, memory = decide(site, snapshot, memory, plan)
        if foresight:
            foresight.note(time_s, decision)
        plant.step_averaged(decision.commands, step_s)
        values.extend(starmap(getattr, traced))
        if on_step:
            on_step()
    table = np.array(values).reshape(len(times_s), len(traced))
    done = {f"{unit.name}.{point}": table[:, place] for place, (unit, point) in enumerate(traced)}
    return Trace(times_s, step_s, done, {name: column[first:] for name, column in series.columns.items()})
