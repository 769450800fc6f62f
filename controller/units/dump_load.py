"""A resistor that takes power which nothing else can."""

from typing import Literal

from controller.quantities import Positive
from controller.units.base import BaseUnit, Role


class DumpLoad(BaseUnit):
    sign, role, steered_by = -1, Role.DUMP, "power_setpoint_kw"

    kind: Literal["dump_load"]
    rated_kw: Positive
    """The most it can take."""
