"""Points in InfluxDB's line protocol, one to a line whatever their text holds."""

from collections.abc import Iterator, Mapping

from controller.history.batches import finite
from controller.history.records import Cycle
from controller.site.site import Site

MAX_TEXT = 10_000  # characters; InfluxDB takes 64 kB

# Servers disagree on a backslash in a name, and none takes a line break there.
_MEASUREMENT = str.maketrans({",": r"\,", "\\": "/"} | dict.fromkeys(" \t\r\n", r"\ "))
_NAME = _MEASUREMENT | str.maketrans({"=": r"\="})
_TEXT = str.maketrans({'"': r"\"", "\\": r"\\", "\r": " ", "\n": " "})


def line(
    measurement: str, tags: Mapping[str, str], fields: Mapping[str, float | str | None], time_s: float
) -> bytes:
    """The point, or nothing if no field is known. A field keeps its first type, so numbers are floats."""
    values = []
    for name, value in fields.items():
        if isinstance(value, str):
            values.append(f'{name.translate(_NAME)}="{value[:MAX_TEXT].translate(_TEXT)}"')
        elif (amount := finite(value)) is not None:
            values.append(f"{name.translate(_NAME)}={amount!r}")
    if not values:
        return b""
    series = measurement.translate(_MEASUREMENT) + "".join(
        f",{name.translate(_NAME)}={text.translate(_NAME)}" for name, text in sorted(tags.items()) if text
    )
    return f"{series} {','.join(values)} {round(time_s * 1e6)}000".encode(errors="replace")


class CycleLines:
    """Turns a run of cycles into points. It remembers each unit's reason, to write only the changes."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._reasons: dict[str, str] = {}

    def __call__(self, cycle: Cycle) -> Iterator[bytes]:
        site = {"site": self._site.site.name}
        yield line("controller", site, {**cycle.health, "mode": cycle.mode}, cycle.time_s)
        for name, unit in cycle.units.items():
            if name not in self._site.units:
                continue
            tags = {**site, "unit": name}
            yield line(self._site.units[name].kind, tags, {**unit.readings, **unit.setpoints}, cycle.time_s)
            if unit.reason != self._reasons.get(name, ""):
                self._reasons[name] = unit.reason
                yield line(
                    "reason",
                    tags,
                    {"reason": unit.reason, "reason_code": unit.reason_code or None},
                    cycle.time_s,
                )
