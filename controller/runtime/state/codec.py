"""Plain data to JSON and back."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter


@cache
def adapter(kind: type) -> TypeAdapter[Any]:
    """Making one is slow, so each is made once, when it is first needed."""
    return TypeAdapter(kind)
