"""A resistor that takes power which nothing else can."""

from typing import TYPE_CHECKING, Literal

from controller.quantities import Positive
from controller.units.base import BaseUnit, Role
from controller.units.traits import Look

if TYPE_CHECKING:
    from controller.planning.optimise.model import Model


class DumpLoad(BaseUnit):
    sign, role, steered_by = -1, Role.DUMP, "power_setpoint_kw"
    look = Look(
        "Dump load",
        "M2 12h3l2-5 3.3 10 3.4-10L17 17l2-5h3",
        ("#8f9a1e", "#bcc84b"),
        place=90,
        shades=("#aab3bc", "#89939d"),
    )

    kind: Literal["dump_load"]
    rated_kw: Positive
    """The most it can take."""

    def plan(self, model: "Model", name: str) -> None:
        model.one_way(name, 0.0, self.rated_kw)
