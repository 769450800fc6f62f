"""The site file's tables, apart from its units."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.quantities import Amount, Number, Percent, Positive
from drivers.schema import SitePath, Table

StrategyName = Literal["load_following", "cycle_charging", "load_sharing", "least_cost", "predictive"]


def printable(name: str) -> str:
    """Names go into tags, topics and columns, none of which can hold a line break."""
    if not name.isprintable() or "\\" in name or name != name.strip() or not 0 < len(name) <= 64:
        raise ValueError(f"{name!r:.80} must be 1 to 64 printable characters, with no \\ or outer space")
    return name


class Identity(Table):
    name: Annotated[str, AfterValidator(printable)]
    """Shown to operators, and the `site` tag in InfluxDB."""
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """Degrees north."""
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    """Degrees east."""
    timezone: str = "UTC"
    """The zone of local times, such as "Europe/Oslo"."""
    currency: str = ""
    """Shown beside costs."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            near = [zone for zone in sorted(available_timezones()) if name.lower() in zone.lower()]
            example = near[0] if near else "Europe/Oslo"
            raise ValueError(f"unknown time zone {name!r}; use a name such as {example!r}") from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Control(Table):
    strategy: StrategyName = "load_following"
    """How the site is dispatched."""
    interval_s: Annotated[Positive, Field(ge=0.02, le=3600)] = 1
    """Time between control cycles."""
    reserve_kw: Amount = 0
    """Spare power that an island keeps running."""
    reserve_renewable_pct: Percent = 0
    """An island's spare power is at least this share of its renewable power."""
    reserve_largest_source: bool = False
    """An island's spare power covers the loss of its largest source."""
    confirm_s: Amount = 3
    """How long a reason to start or stop a machine must last before it is acted on."""
    meter_lag_s: Amount = 8
    """The longest that the meter of the grid-forming unit may trail the truth."""
    hysteresis_pct: Percent = 2
    """How far a store must move off its limit before it is used in that direction again."""

    @property
    def follows_plan(self) -> bool:
        return self.strategy == "predictive"


class Web(Table):
    listen: str = "127.0.0.1:8080"
    """The address and port of the status page and API."""
    token_env: str | None = None
    """The environment variable that holds the token. Without a token, every change is refused."""
    token_file: SitePath | None = None
    """The file that holds the token."""
    hosts: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]+$")], ...] = ()
    """Public DNS names by which the page is reached, such as ["plant.example.org"]."""

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if self.token_env is not None and self.token_file is not None:
            raise ValueError("give only one of token_env and token_file")
        return self

    @field_validator("listen")
    @classmethod
    def _address(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 65536):
            raise ValueError(f'should be an address and a port, such as "127.0.0.1:8080", not {listen!r}')
        return listen

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class InfluxDB(Table):
    url: str
    """The server, such as "http://127.0.0.1:8086"."""
    database: str | None = None
    """The database, for InfluxDB 1.x."""
    bucket: str | None = None
    """The bucket, for InfluxDB 2.x and 3."""
    org: str | None = None
    """The organisation, for InfluxDB 2.x."""
    token_env: str | None = None
    """The environment variable that holds the token."""
    token_file: SitePath | None = None
    """The file that holds the token."""
    username: str | None = None
    """The user, for InfluxDB 1.x."""
    password_env: str | None = None
    """The environment variable that holds the user's password."""
    password_file: SitePath | None = None
    """The file that holds the user's password."""

    @field_validator("url")
    @classmethod
    def _http(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise ValueError("holds a user or password; secrets belong in the environment")
        if parts.query or parts.fragment:  # 1.x takes a password there, and the URL is logged and recorded
            raise ValueError("should end with its path; secrets belong in the environment")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError('should be an address such as "http://127.0.0.1:8086"')
        return url

    @model_validator(mode="after")
    def _one_version(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give either database (InfluxDB 1.x) or bucket (2.x and 3)")
        if not (self.database or self.bucket):
            raise ValueError("the name of the database or bucket is empty")
        return self

    @model_validator(mode="after")
    def _one_secret(self) -> Self:
        passwords = [self.password_env, self.password_file]
        if sum(secret is not None for secret in (self.token_env, self.token_file, *passwords)) > 1:
            raise ValueError("give only one of token_env, token_file, password_env and password_file")
        if bool(self.username) != any(passwords):
            raise ValueError("username goes together with password_env or password_file")
        return self


Days = Annotated[int, Field(strict=True, gt=0, le=36_600)]


class Retention(Table):
    cycle_days: Days = 14
    """Days for which every cycle is kept, to explain and replay."""
    minute_days: Days = 90
    """Days for which one-minute means are kept."""
    quarter_hour_days: Days = 3660
    """Days for which 15-minute means and events are kept."""
    max_disk_mb: Annotated[Number, Field(ge=20, le=1e9)] = 1000
    """The most that the history takes on disk; at this size the oldest cycles go early."""
    max_backlog_mb: Positive | None = None
    """The part of that for points that wait for InfluxDB; a quarter unless given."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.quarter_hour_days < max(self.cycle_days, self.minute_days):
            raise ValueError("quarter_hour_days must be at least cycle_days and minute_days")
        if (self.max_backlog_mb or 0) > self.max_disk_mb / 2:
            raise ValueError("max_backlog_mb must be at most half of max_disk_mb")
        return self

    @property
    def backlog_bytes(self) -> float:
        return (self.max_backlog_mb or self.max_disk_mb / 4) * 1e6


class Economics(Table):
    years: Annotated[int, Field(strict=True, gt=0, le=200)]
    """The life of the project."""
    discount_rate_pct: Annotated[Number, Field(gt=-100)]
    """The nominal discount rate."""
    inflation_pct: Annotated[Number, Field(gt=-100)] = 0
    """Yearly inflation."""

    @model_validator(mode="after")
    def _rates(self) -> Self:
        if not 0.1 <= (100 + self.discount_rate_pct) / (100 + self.inflation_pct) <= 10:
            raise ValueError("discount_rate_pct and inflation_pct give a real rate outside -90 to 900 %")
        return self
