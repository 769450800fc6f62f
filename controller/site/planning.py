"""The `[planning]` table: where forecasts and prices come from, and what the owner asks of a plan."""

from datetime import datetime, tzinfo
from math import inf
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.quantities import ClockTime, Number, Percent, Positive
from drivers.link import Remote
from drivers.schema import SitePath, Table

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Month = Annotated[int, Field(strict=True, ge=1, le=12)]


class OpenMeteo(Table):
    url: str = "https://api.open-meteo.com/v1/forecast"
    """The forecast endpoint; a subscription or a server of your own has another."""
    api_key_env: str | None = None
    """The environment variable that holds a subscription's key."""
    api_key_file: SitePath | None = None
    """The file that holds a subscription's key."""

    @field_validator("url")
    @classmethod
    def _http(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("should end with its path; a key belongs in api_key_env or api_key_file")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError('should be an address such as "https://api.open-meteo.com/v1/forecast"')
        return url


class Topic(Remote):
    url: str
    """The broker and the topic, such as `mqtt://broker/site/prices`."""

    @model_validator(mode="after")
    def _has_a_topic(self) -> Self:
        if self.endpoint.protocol != "mqtt" or not self.endpoint.prefix:
            raise ValueError("url should name a broker and a topic, as in mqtt://broker/site/prices")
        return self


class Rate(Table):
    """One line of a time-of-use tariff. Where lines overlap, the later one holds."""

    price_per_kwh: Number
    """The price of import, before the grid's `fee_per_kwh`."""
    export_price_per_kwh: Number | None = None
    """What export earns; left out, the same."""
    hours: tuple[ClockTime, ClockTime] | None = None
    """Local times, such as ["17:00", "21:00"]; left out, all day."""
    days: Annotated[tuple[Weekday, ...], Field(min_length=1)] | None = None
    """Such as ["sat", "sun"]; left out, every day."""
    months: Annotated[tuple[Month, ...], Field(min_length=1)] | None = None
    """Such as [11, 12, 1]; left out, all year."""


class Planning(Table):
    time_limit_s: Annotated[Positive, Field(le=600)] = 10
    """How long a live solve may take. One that hangs is ended after 1.45 times as long."""
    storm_reserve_pct: Percent | None = None
    """The batteries are charged to this, and kept there unless the grid fails or load would be shed."""
    storm_reserve_until: datetime | None = None
    """When that reserve ends, such as 2027-01-14T18:00:00, in local time; left out, never."""
    full_charge_every_days: Positive | None = None
    """The batteries are charged to `max_soc_pct` this often, at the cheapest time, to balance cells."""
    open_meteo: OpenMeteo | None = None
    """Fetch weather forecasts from Open-Meteo. Without this table nothing is fetched."""
    files: tuple[SitePath, ...] = ()
    """CSV files of forecasts or prices, each read again whenever it changes."""
    topics: tuple[Topic, ...] = ()
    """MQTT topics that carry forecasts or prices as a JSON list of rows."""
    tariff: tuple[Rate, ...] = ()
    """Prices by time of use, for the times that no feed covers."""

    @field_validator("storm_reserve_until", mode="before")
    @classmethod
    def _not_a_number(cls, until: object) -> object:
        if isinstance(until, int | float):
            raise ValueError("should be a date and time, such as 2027-01-14T18:00:00")
        return until

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.storm_reserve_until and self.storm_reserve_pct is None:
            raise ValueError("storm_reserve_until needs a storm_reserve_pct")
        if self.tariff and (self.tariff[0].hours or self.tariff[0].days or self.tariff[0].months):
            raise ValueError(
                "the first line of the tariff is the usual price: give it no hours, days or months"
            )
        return self

    def storm_reserve_until_s(self, zone: tzinfo) -> float:
        until = self.storm_reserve_until
        return inf if until is None else until.replace(tzinfo=until.tzinfo or zone).timestamp()
