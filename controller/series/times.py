"""Times as they are written in series and on the command line."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

_SPREADSHEET = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4}),?(?:[ T]+(\d{1,2})[:.](\d\d)(?:[:.](\d\d))?\s*([ap]m)?)?",
    re.I | re.A,
)
_WAY_OUT = "write times as 2026-03-04T12:00:00Z"
_YEARS = range(1900, 2201)


def format_time(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def day_comes_first(texts: Sequence[str]) -> bool | None:
    """Whether dates such as 03/04/2026 put the day first, if any date among these shows it."""
    for text in texts:
        if (parts := _SPREADSHEET.fullmatch(text)) and len(parts[4]) == 4:
            if int(parts[1]) > 12 or parts[2] == ".":
                return True
            if int(parts[3]) > 12:
                return False
    return None


def parse_time(text: str, zone: tzinfo, *, day_first: bool | None = None) -> float:
    """Unix time, or a ValueError that says why not. A time without an offset is local to `zone`."""
    try:
        moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
    except ValueError:
        moment = _from_spreadsheet(text, day_first)
    if moment.year not in _YEARS:
        raise ValueError(f"{text!r:.60} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo is not None:
        return moment.timestamp()
    earlier_s, later_s = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if earlier_s != later_s:
        what = "comes twice" if earlier_s < later_s else "does not exist"
        raise ValueError(f"{text} {what} in {zone}, as the clocks change; add the UTC offset to each time")
    return earlier_s


def _from_spreadsheet(text: str, day_first: bool | None) -> datetime:
    parts = _SPREADSHEET.fullmatch(text)
    if not parts or 4 not in (len(parts[1]), len(parts[4])):
        raise ValueError(f"{text!r:.60} is not a time with a four-digit year; {_WAY_OUT}")
    year, month, day = int(parts[1]), int(parts[3]), int(parts[4])
    if len(parts[1]) != 4:
        if day_first is None and (day_first := day_comes_first([text])) is None:
            raise ValueError(f"{text!r} could have the day or the month first; {_WAY_OUT}")
        year, month, day = (day, month, year) if day_first else (day, year, month)
    hour, minute, second = (int(part or 0) for part in parts.group(5, 6, 7))
    if parts[8]:
        hour = hour % 12 + 12 * (parts[8].lower() == "pm")
    try:
        return datetime(year, month, day, hour, minute, second)  # noqa: DTZ001 - the caller adds the zone
    except ValueError as error:
        raise ValueError(f"{text!r} is not a time: {error}") from None
