"""Numbers to and from 16-bit words."""

import struct
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from drivers.schema import Table
from drivers.span import Span

Address = Annotated[int, Field(strict=True, ge=0, le=0xFFFF)]
Space = Literal["holding", "input", "coil", "discrete"]
Order = Literal["big", "little"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bool"]

BIT_TABLES = ("coil", "discrete")
NO_FACTOR = 0x8000

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d", "bool": "H"}
_NUMBERS = {name: struct.Struct(f">{code}") for name, code in _CODES.items()}
_WORDS = {name: struct.Struct(f">{number.size // 2}H") for name, number in _NUMBERS.items()}
_MAX_FLOAT32 = 3.4028234e38


class Register(Table):
    address: Address | None = None
    """0-based, as on the wire."""
    table: Space = "holding"
    """`holding`, `input`, `coil` or `discrete`."""
    type: Type = "uint16"
    """`int16`, `uint16`, `int32`, `uint32`, `int64`, `uint64`, `float32`, `float64` or `bool`."""
    word_order: Order = "big"
    """`big` if the high word comes first, else `little`."""
    byte_order: Order = "big"
    """`little` for a device that swaps the bytes of each word."""
    scale_factor: Address | None = None
    """The address of a power of ten that multiplies the raw number."""

    @cached_property
    def start(self) -> int:
        assert self.address is not None
        return self.address

    @cached_property
    def size(self) -> int:
        return _NUMBERS[self.type].size // 2

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def span(self) -> range:
        """The addresses that one request must cover: the number and its scale factor."""
        factor = self.start if self.scale_factor is None else self.scale_factor
        return range(min(self.start, factor), max(self.start + self.size, factor + 1))

    @property
    def type_span(self) -> Span:
        """The numbers that its type can hold."""
        if self.is_float:
            return Span()
        count = 2 if self.table in BIT_TABLES else 1 << 16 * self.size
        low = -count // 2 if self.type.startswith("int") and count > 2 else 0
        return Span(low, low + count - 1, 1)

    def check_place(self) -> None:
        if self.table in BIT_TABLES and (self.size > 1 or self.scale_factor is not None):
            raise ValueError(f"a {self.table} holds one bit, so its type is bool")
        if self.address is not None and self.span.stop > 0x10000:
            raise ValueError("ends beyond address 65535")

    def check_writable(self) -> None:
        if self.table not in ("holding", "coil"):
            raise ValueError(f"the {self.table} table cannot be written")

    def unpack(self, words: Sequence[int]) -> float:
        number: float = _NUMBERS[self.type].unpack(_WORDS[self.type].pack(*self._ordered(words)))[0]
        return number

    def pack(self, raw: float) -> list[int]:
        """The words of the nearest number that fits: it saturates, and never wraps."""
        if self.type == "float32" and abs(raw) > _MAX_FLOAT32:
            raw = _MAX_FLOAT32 if raw > 0 else -_MAX_FLOAT32
        elif not self.is_float:
            count = 1 << 16 * self.size
            low = -count // 2 if self.type.startswith("int") else 0
            raw = round(min(max(raw, low), low + count - 1))
        return list(self._ordered(_WORDS[self.type].unpack(_NUMBERS[self.type].pack(raw))))

    def marker(self, raw: float) -> float:
        """A marker as `unpack` gives it, though a manual may print a signed one as 0x8000."""
        count = 1 << 16 * self.size
        if self.type.startswith("int") and count // 2 <= raw < count:
            return raw - count
        if self.type.startswith("uint") and -count // 2 <= raw < 0:
            return raw + count
        return self.unpack(self.pack(raw)) if self.type == "float32" else raw

    def _ordered(self, words: Sequence[int]) -> Sequence[int]:
        if self.byte_order == "little":
            words = [word >> 8 | (word & 0xFF) << 8 for word in words]
        return words[::-1] if self.word_order == "little" else words


def factor_of(word: int) -> float | None:
    """What a scale factor multiplies by. SunSpec allows powers from -10 to 10."""
    power = word - 0x10000 if word >= 0x8000 else word
    return 10.0**power if abs(power) <= 10 else None
