"""What `decide` gives back."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from controller.reasons import Reason


class Mode(StrEnum):
    GRID_TIED = "grid_tied"
    ISLANDED = "islanded"
    RETURNING = "returning"  # the grid is back, and not yet trusted
    BLACKOUT = "blackout"
    BLACK_START = "black_start"  # the bus is live again, and loads return one at a time
    FAIL_SAFE = "fail_safe"  # too little is measured to know the demand


class Command(NamedTuple):
    setpoints: Mapping[str, float]
    reason: Reason  # the rule or limit that bound it
    power_kw: float  # what the unit is expected to do, in its natural direction


class Alert(NamedTuple):
    """A condition that holds in this cycle and that an operator should know of."""

    unit: str
    code: str
    message: str


class Decision(NamedTuple):
    mode: Mode
    forming_unit: str | None  # the unit that forms the grid and takes up the balance
    commands: Mapping[str, Command]
    alerts: tuple[Alert, ...] = ()
    inhibits: Mapping[str, list[Reason]] = {}  # every reason that each machine has to stay off
    handed_back: frozenset[str] = frozenset()  # their set-points are for profiles that cannot hand back
