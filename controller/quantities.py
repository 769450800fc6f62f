"""The types of the site file's values."""

from itertools import pairwise
from typing import Annotated

from pydantic import Field

from drivers.schema import Table

# Strict, so that `true` or "50" is a fault and not a number.
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Percent = Annotated[float, Field(strict=True, ge=0, le=100)]
Fraction = Annotated[float, Field(strict=True, gt=0, le=1)]
ClockTime = Annotated[str, Field(pattern=r"^([01]\d|2[0-3]):[0-5]\d$")]


def in_order(table: Table, *keys: str) -> None:
    """Refuse a table whose values for these keys, where given, do not rise."""
    given = [(key, value) for key in keys if (value := getattr(table, key)) is not None]
    for (low_key, low), (high_key, high) in pairwise(given):
        if low > high:
            raise ValueError(f"{low_key} ({low:g}) is above {high_key} ({high:g})")
