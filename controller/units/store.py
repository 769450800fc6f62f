"""What the kinds that hold something have in common."""

from typing import ClassVar

from controller.units.base import BaseUnit, Values


class Store(BaseUnit):
    """A unit with a level, which the status, the plan and a trace all show."""

    level_point: ClassVar[str]

    def level(self, name: str, value: Values) -> float | None:
        return value(name, self.level_point)

    def in_pct(self, level: float) -> float:
        """How full it is at this level."""
        return level
