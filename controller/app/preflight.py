"""Finds what would stop the controller at its start, without touching a device or a server."""

import os
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.announce.people import Recipient
from controller.announce.publisher import Publisher
from controller.announce.topics import refuse_shared_topics
from controller.history.influx import Influx
from controller.planning.feeds import Feeds
from controller.planning.feeds.file import read_feed
from controller.runtime.wiring import devices_of, naming
from controller.site import Site
from controller.web.token import read_token
from drivers.device import Device
from drivers.errors import InputError
from drivers.fleet import Fleet
from drivers.schema import Table, shown_key

_KEY_PAIR = {"cert_file", "key_file"}


def preflight(site: Site, path: Path) -> tuple[list[Device], list[str]]:
    """Make what `run` makes, and start none of it. Gives the devices and notes, or raises `InputError`."""
    notes: list[str] = []
    site = _without_absent_secrets(site, "", notes)
    devices = devices_of(site, path)
    Fleet(devices, interval_s=site.control.interval_s, read_only=True)
    read_token(site.web, path)
    refuse_shared_topics(site, devices, path)
    if site.influxdb:
        with naming(path):
            Influx(site.influxdb).close()
    if site.mqtt:
        Publisher(site, site.mqtt, path)
    for name in site.notify:
        Recipient(site, name, path)
    with TemporaryDirectory() as folder, closing(Feeds(site, path, Path(folder))):
        return devices, [*notes, *_doubts(site, devices)]


def _without_absent_secrets(value: Any, place: str, notes: list[str]) -> Any:
    """Secrets and certificates may be on the gateway alone. Each that is not here becomes a note."""
    if isinstance(value, dict):
        return {k: _without_absent_secrets(v, f"{place}.{shown_key(k)}", notes) for k, v in value.items()}
    if isinstance(value, tuple):
        return tuple(_without_absent_secrets(v, f"{place}[{n}]", notes) for n, v in enumerate(value, 1))
    if not isinstance(value, Table):
        return value
    changes: dict[str, object] = {}
    for key in sorted(value.model_fields_set):
        given, inner = getattr(value, key), f"{place}.{key}".lstrip(".")
        if lack := _lack(key, given):
            notes.append(f"{inner} names {lack}; `run` needs it on the gateway.")
            changes |= dict.fromkeys(_KEY_PAIR if key in _KEY_PAIR else [key])
        elif key not in changes:
            changes[key] = _without_absent_secrets(given, inner, notes)
    return value.model_copy(update=changes)


def _lack(key: str, given: Any) -> str:
    if key.endswith("_env") and given and given not in os.environ:
        return "an environment variable that is not set here"
    if key.endswith("_file") and given and not ("\0" in str(given) or os.access(given, os.R_OK)):
        return "a file that cannot be read here"
    return ""


def _doubts(site: Site, devices: list[Device]) -> Iterator[str]:
    """What is valid, and yet seldom meant."""
    if not devices:
        yield "no unit has a link, so this site can be simulated but not run."
    if not (site.grids or site.forming_units):
        yield "no unit forms the grid. On an island, mark one with grid_forming = true."
    if site.control.follows_plan and not find_spec("highspy"):
        yield "highspy is not installed here; without it nothing is planned, and the rules run."
    for name, battery in site.batteries.items():
        if 0 < battery.min_soc_pct < 1 or battery.max_soc_pct <= 1:
            yield f"units.{name} has a limit of charge of 1 % or less; these keys are percentages."
    owners: dict[tuple[object, ...], str] = {}
    for device in devices:
        link = device.link
        address = (link.endpoint, device.unit_id, link.profile, device.kind, *device.names.items())
        if (owner := owners.setdefault(address, device.unit)) != device.unit:
            yield f"{owner} and {device.unit} have the same link, so one device would count twice."
    for feed in site.planning.files:
        try:
            read_feed(site, feed)
        except InputError as error:
            yield f"{error}. Until that is mended, an alarm stands and plans go without it."
