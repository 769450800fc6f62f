"""The tables that say where the site's state and alarms are sent."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.quantities import Amount, Positive
from drivers.link import Remote
from drivers.schema import SitePath, Table


class Mqtt(Remote):
    url: str
    """The broker, and the prefix of the controller's topics; without one, `microgrid/SITE`."""
    interval_s: Annotated[Positive, Field(ge=0.2, le=3600)] = 5
    """Time between two publications of the state."""
    home_assistant: bool = False
    """Publish what Home Assistant needs to find each unit by itself."""

    @field_validator("url", mode="before")
    @classmethod
    def _broker(cls, url: object) -> object:
        if isinstance(url, str) and not url.strip().lower().startswith(("mqtt://", "mqtts://")):
            raise ValueError("should be a broker, such as mqtt://127.0.0.1:1883")
        return url

    @model_validator(mode="after")
    def _usable_prefix(self) -> Self:
        if self.endpoint.prefix.startswith("$") or len(self.endpoint.prefix) > 200:
            raise ValueError("the topic prefix may have 200 characters, and may not begin with $")
        return self


class Notify(Table):
    url_env: str | None = None
    """The environment variable that holds the service's Apprise URL."""
    url_file: SitePath | None = None
    """The file that holds that URL."""
    min_severity: Literal["warning", "critical"] = "warning"
    """Less severe alarms are not sent here."""
    clear_after_s: Amount = 60
    """The all-clear waits this long, so that an alarm that comes and goes is sent once."""

    @model_validator(mode="after")
    def _one_secret(self) -> Self:
        if bool(self.url_env) == bool(self.url_file):
            raise ValueError("give either url_env or url_file")
        return self
