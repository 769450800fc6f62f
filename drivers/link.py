"""How one device is reached: a `[[units.NAME.links]]` table."""

from pydantic import Field

from drivers.schema import Table


class Link(Table):
    url: str
    """Where the device is, such as `modbus-tcp://10.0.0.5:502` or `mqtt://broker/prefix`."""
    profile: str
    """A built-in profile's name, or the path of a profile file."""
    unit_id: int = Field(1, ge=0, le=255)
    """The Modbus unit address."""
