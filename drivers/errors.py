"""The one error that means "the user's input is wrong"."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(Exception):
    """Bad input: where it came from, the place in it, and the cause. Commands exit with 2."""

    def __init__(self, source: str | PathLike[str], place: str, cause: str) -> None:
        super().__init__(source, place, cause)
        self.source, self.place, self.cause = str(source), place, cause

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.place, self.cause) if part)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = sorted(known)
    if near := get_close_matches(word.lower(), choices, n=1):
        return f"; did you mean {near[0]!r}?"
    return f"; choose from {', '.join(choices)}" if choices else ""
