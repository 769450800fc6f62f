"""What a policy is made of. `dispatch/policy.py` holds the policy itself."""

from collections.abc import Callable, Iterable
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from controller.constraints import Constraint
from controller.dispatch.allocate.bounds import UNBOUNDED, Bounds
from controller.dispatch.allocate.priority import Priority
from controller.site import Site
from controller.units import Role

if TYPE_CHECKING:
    from controller.dispatch.allocate.merit import MeritOrder


class Stage(IntEnum):
    """When a rule is asked. That decides what it can see, and never what wins."""

    SITE = auto()  # once for a site, and it is given only the site
    ESTIMATE = auto()
    INHIBITS_KNOWN = auto()  # it is known which machines can run
    PROPOSED = auto()  # the strategy has balanced the buses
    RESERVE = auto()  # asked again, after balancing, until it yields nothing
    COMMITTED = auto()  # it is known which machines are wanted
    SEQUENCED = auto()  # it is known which really run


Ask = Callable[[Any], Iterable[Constraint]]  # of the allocation
A = TypeVar("A", bound=Ask)

_STAGES: dict[Ask, Stage] = {}


def asked(stage: Stage) -> Callable[[A], A]:
    """Mark a rule that is not asked at `Stage.ESTIMATE`."""

    def mark(rule: A) -> A:
        _STAGES[rule] = stage
        return rule

    return mark


class Rule(NamedTuple):
    ask: Ask
    summary: str

    @property
    def stage(self) -> Stage:
        return _STAGES.get(self.ask, Stage.ESTIMATE)


class Level:
    """The rules of one priority. `gives_way` lets its limits on power go if the site cannot balance."""

    def __init__(self, priority: Priority, *rules: Rule, gives_way: bool = False) -> None:
        self.priority, self.rules, self.gives_way = priority, rules, gives_way


class Policy:
    def __init__(self, *levels: Level, merit_order: "MeritOrder") -> None:
        if [level.priority for level in levels] != list(Priority):
            raise ValueError("a policy lists every priority once, the highest first")
        self.levels, self.merit_order = levels, merit_order
        self.giving_way = tuple(level.priority for level in reversed(levels) if level.gives_way)
        ranked = [(level.priority, rule) for level in levels for rule in level.rules]
        self.stages = {
            stage: [(rank, rule.ask) for rank, rule in ranked if rule.stage is stage] for stage in Stage
        }

    def dispatched(self, site: Site) -> list[tuple[str, Role, str, Bounds]]:
        """Each unit that has a place in the merit order, with its bus and the bounds that never change."""
        bounds: dict[str, Bounds] = {}
        for priority, rule in self.stages[Stage.SITE]:
            for constraint in rule(site):
                bounds[constraint.unit] = bounds.get(constraint.unit, UNBOUNDED).under(priority, constraint)
        return [(name, unit.role, unit.bus, bounds[name]) for name, unit in site.units.items() if unit.role]
