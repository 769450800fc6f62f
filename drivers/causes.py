"""The device's own reason for a fault, or for taking no commands."""

from collections.abc import Iterable, Iterator, Mapping

from drivers.format import Read, number_text
from drivers.reading import Reading

BAD_FLAGS = {"fault": 1.0, "auto": 0.0}  # the flags that have a cause, each with the value that needs one
MAX_CHARS = 120


def causes_of(
    flag: str, read: Mapping[str, Read], known: Mapping[str, Reading], words: Mapping[str, str]
) -> Iterator[str]:
    """What the points that explain this flag say now. `words` are the device's own, by point."""
    for name, point in read.items():
        if point.cause_of == flag and name in known and (value := known[name].value) is not None:
            if value and name in words:
                yield words[name]
            else:
                yield from _named(point, value)


def _named(point: Read, value: float) -> Iterator[str]:
    number = number_text(value)
    if number in point.states:
        yield point.states[number]
    elif point.code and value:
        yield f"{point.code} {number}"
    yield from (text for bit, text in point.bits.items() if int(value) >> int(bit) & 1)


def one_line(causes: Iterable[str]) -> str:
    """Short and printable, whatever a device has sent."""
    text = ", ".join(dict.fromkeys(filter(None, causes)))
    text = " ".join("".join(each if each.isprintable() else " " for each in text[: 2 * MAX_CHARS]).split())
    return text if len(text) <= MAX_CHARS else f"{text[: MAX_CHARS - 3]}..."
