"""The one judge of designs: each is backtested once, whichever solvers propose it."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import NamedTuple

from simulators.studies.case import Case
from simulators.studies.resizing import resized
from simulators.studies.sizing.space import Design, Space
from simulators.studies.study import figures_of
from simulators.studies.workers import Workers


class Trial(NamedTuple):
    design: Design
    npc: float
    lcoe: float | None
    lpsp: float


class Outcome(NamedTuple):
    solver: str
    best: Trial  # of those that it proposed
    backtests: int  # that no earlier solver had run
    seconds: float


@dataclass
class Search:
    case: Case
    space: Space
    max_lpsp: float
    workers: Workers
    autonomy_days: float = 2
    trials: dict[Design, Trial] = field(default_factory=dict)
    outcomes: list[Outcome] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    on_progress: Callable[[str, "Search"], None] | None = None
    _solver: str = ""
    _proposed: list[Trial] = field(default_factory=list)

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Within the limit the cheapest is best; beyond it, the closest."""
        return max(trial.lpsp - self.max_lpsp, 0.0), trial.npc

    @property
    def best(self) -> Trial:
        return min(self.trials.values(), key=self.rank)

    def run(self, name: str, solver: Callable[["Search"], None]) -> None:
        self._solver, self._proposed = name, []
        before, started_s = len(self.trials), time.monotonic()
        solver(self)
        if self._proposed:
            best = min(self._proposed, key=self.rank)
            self.outcomes.append(Outcome(name, best, len(self.trials) - before, time.monotonic() - started_s))

    def judge(self, designs: Iterable[Design]) -> list[Trial]:
        designs = list(designs)
        new = [design for design in dict.fromkeys(designs) if design not in self.trials]
        results = self.workers.run(partial(_try, self.case), [self.space.sizes(d) for d in new], self._solver)
        self.trials |= {design: Trial(design, *result) for design, result in zip(new, results, strict=True)}
        if new and self.on_progress:
            self.on_progress(self._solver, self)
        trials = [self.trials[design] for design in designs]
        self._proposed += trials
        return trials

    def front(self) -> list[Trial]:
        """The trade-off: the designs tried that no other beats on both cost and loss of supply."""
        front, cheapest = [], inf
        for trial in sorted(self.trials.values(), key=lambda trial: (trial.lpsp, trial.npc)):
            if trial.npc < cheapest:
                front.append(trial)
                cheapest = trial.npc
        return front


def _try(case: Case, sizes: Mapping[str, float]) -> tuple[float, float | None, float]:
    figures = figures_of(resized(case, sizes))
    return figures["npc"], figures["lcoe"], figures["lpsp"]
