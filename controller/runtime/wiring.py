"""From a site's links to its devices."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.site import Site
from drivers.device import Device, make_device
from drivers.errors import InputError


def devices_of(site: Site, path: Path) -> list[Device]:
    """Load every link's profile, or raise `InputError` if a unit could not be run on what it offers."""
    devices = []
    for name, unit in site.units.items():
        own = [
            make_device(name, unit.kind, link, site.rating_kw(name), path, f"units.{name}.links[{number}]")
            for number, link in enumerate(unit.links, 1)
        ]
        reads = {point for device in own for point in device.profile.reads if point not in device.link.ignore}
        if own and (cause := unit.lack(reads)):
            raise InputError(path, f"units.{name}", cause)
        devices += own
    return devices


def linked_devices(site: Site, path: Path) -> list[Device]:
    """The same, for a command that has nothing to do without links."""
    if not (devices := devices_of(site, path)):
        raise InputError(
            path, "units", "no unit has a link; add a [[units.NAME.links]] table for each device"
        )
    return devices


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Names the site file in the faults of parts that are given only its tables."""
    try:
        yield
    except InputError as error:
        raise InputError(error.source or path, error.place, error.cause) from None
