"""What a kind of unit declares about itself, for shared code to read."""

from typing import NamedTuple

from drivers.span import Span

COARSEST = 0.1  # of a range: a larger step is too coarse to steer by


class Gauge(NamedTuple):
    """A reading of how full something is. It cannot jump, so screening doubts one that does."""

    point: str
    full: float  # what it reads then
    used: Span | None = None  # what `check` needs a profile to carry
    fills_per_h: float = 1.0  # at the fastest


class RunningCost(NamedTuple):
    """What it costs to run. The plan, the ledger, studies and the live figures all use this."""

    cause: str  # its line in a ledger
    per_kwh: float  # in the unit's positive direction
    per_h: float = 0.0  # while it runs, whatever its power


class Size(NamedTuple):
    amount: float
    unit: str


class Variation(NamedTuple):
    """How a power that nobody steers varies, for forecasts. The defaults suit a steady source."""

    driver: str | None = None  # the point of the weather that explains it
    day_memory: float = 0.8  # what each day keeps of the last
    half_life_h: float = 720  # of what was learnt
    drought_share: float = 0.3  # of the forecast, in the worst weeks
    usual_share: float = 0.3  # of the rating, before there is any history; for the sun, when it is overhead
    capacity_factor: float = 0.5  # where the site file does not tell the yield

    @property
    def follows_sun(self) -> bool:
        return self.driver == "irradiance_w_m2"

    @property
    def follows_wind(self) -> bool:
        return self.driver == "wind_speed_m_s"


class Look(NamedTuple):
    """How a kind is drawn."""

    label: str = ""  # left out, the kind's name
    icon: str = "M4 4h16v16H4zM13 7l-4 6h6l-4 4"  # an SVG path on a 24 by 24 grid
    colours: tuple[str, str] = ("#0f8b99", "#4cc7d4")  # on a light and on a dark page
    place: int = 85  # kinds are drawn in this order
    shades: tuple[str, ...] = ()  # for its units in a study's charts; left out, its colour
    ways: tuple[str, str] | None = None  # what it is doing at a positive and at a negative power
    hold_prompt: str = "Power (kW)"
