"""Times as they are written in series and on the command line."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo

_SPREADSHEET = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[./-])(?P<middle>\d{1,2})(?P=mark)(?P<last>\d{1,4}),?"
    r"(?:[ T]++(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]0++)?)?"
    r"\s*+(?P<half>[AP]M)?\s*+(?P<offset>Z|[+-]\d\d(?::?\d\d)?)?)?",
    re.A,
)
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[+-][\d:]+)?)?", re.A)
_WAY_OUT = "write times as 2026-03-04T12:00:00Z"
_YEARS = range(1900, 2201)


def format_time(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 03/04/2026 put the day first, if any date among these shows it."""
    for text in texts:
        if not text[:4].isdigit() and (parts := _SPREADSHEET.match(text)) and len(parts["last"]) == 4:
            if int(parts["first"]) > 12 or parts["mark"] == ".":
                return True
            if int(parts["middle"]) > 12:
                return False
    return None


def parse_time(text: str, zone: tzinfo, *, day_first: bool | None = None) -> float:
    """Unix time, or a ValueError that says why not. A time without an offset is local to `zone`."""
    tidy = " ".join(text.upper().split()).replace(" UTC", "Z").replace(" +", "+").replace(" -", "-")
    iso = tidy if _ISO.fullmatch(tidy) else _from_spreadsheet(tidy, text, day_first)
    try:
        moment = datetime.fromisoformat(iso)
    except ValueError as error:
        raise ValueError(f"{text!r:.60} is not a time: {error!s:.60}") from None
    if moment.year not in _YEARS:
        raise ValueError(f"{text!r:.60} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo is not None:
        return moment.timestamp()
    first, second = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
    if (time_s := first.timestamp()) < second.timestamp():
        choice = f"{first.isoformat()} for the first, and {second.isoformat()} for the second"
        raise ValueError(f"{tidy} comes twice in {zone}, as the clocks go back; add the UTC offset: {choice}")
    if time_s > second.timestamp():
        raise ValueError(
            f"{tidy} does not exist in {zone}, as the clocks go forward; "
            "if these times are not local, add their UTC offset to each, such as Z or +01:00"
        )
    return time_s


def _from_spreadsheet(tidy: str, text: str, day_first: bool | None) -> str:
    """The same time in ISO 8601."""
    if not (parts := _SPREADSHEET.fullmatch(tidy)):
        what = "a number, not a time" if re.fullmatch("[0-9.,]+", tidy) else "not a time that can be read"
        raise ValueError(f"{text!r:.60} is {what}; {_WAY_OUT}")
    if 4 not in (len(parts["first"]), len(parts["last"])):
        raise ValueError(f"{text!r:.60} needs a year of four digits; {_WAY_OUT}")
    first, middle, last = map(int, parts.group("first", "middle", "last"))
    if len(parts["first"]) == 4:
        year, month, day = first, middle, last
    else:
        if day_first is None:
            day_first = day_comes_first([tidy])
        if day_first is None and first != middle:
            raise ValueError(f"{text!r:.60} could have the day or the month first; {_WAY_OUT}")
        year, month, day = (last, middle, first) if day_first else (last, first, middle)
    hour, minute, second = (int(part or 0) for part in parts.group("hour", "minute", "second"))
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "PM")
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{parts['offset'] or ''}"
