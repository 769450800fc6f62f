"""The keys of a Modbus profile."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.format import (
    WHOLE_NUMBER,
    BaseProfile,
    BaseStep,
    Flag,
    Number,
    Points,
    Read,
    Scaled,
    Write,
    faults,
    wear,
)
from drivers.link import Period
from drivers.modbus.registers import BIT_TABLES, NO_FACTOR, Address, Order, Register, factor_of
from drivers.points import FLAGS
from drivers.reading import UNUSABLE
from drivers.span import Span

MAX_WORDS = 125
SUNSPEC_IDENTITY = {"maker": (2, 16), "model": (18, 16), "version": (42, 8)}  # offsets and lengths in model 1


class ModbusRead(Read, Register):
    mask: Annotated[int, Field(strict=True, gt=0, lt=1 << 64)] | None = None
    """Keeps these bits, shifted down: `0xFF00` is the high byte."""
    missing_from: int | None = None
    """Raw numbers from this one up mean "not available"."""
    expect: Number | None = None
    """The device is not the one described, and is not used, if this point has another value."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_one_source("address", self.address is not None)
        self.check_place()
        if self.mask and (self.is_float or self.mask >> 16 * self.size):
            raise ValueError(f"the mask does not fit a {self.type}")
        if not all(re.fullmatch(WHOLE_NUMBER, raw) for raw in self.values):
            raise ValueError("the keys of values should be whole decimal numbers")
        return self

    @cached_property
    def markers(self) -> frozenset[float]:
        return frozenset(map(self.marker, self.missing))

    @cached_property
    def ends(self) -> frozenset[tuple[int, ...]]:
        """The words that a device gives for a number too large for the register. Zero is not among them."""
        if self.is_float or self.type == "bool" or self.table in BIT_TABLES or self.missing_from is not None:
            return frozenset()
        low, high = (self.unpack(self.pack(raw)) for raw in (-math.inf, math.inf))
        ends = {low, -high, high} if low else {high - (high in self.markers)}
        return frozenset(tuple(self.pack(raw)) for raw in ends - self.markers)

    def raw_span(self) -> Span:
        span = self.type_span
        if self.mask:
            span = Span(0, self.mask // (self.mask & -self.mask), 1)
        elif self.missing_from is not None:
            span = span._replace(high=min(span.high, self.missing_from - span.step))
        return span if self.scale_factor is None else span.signs()

    @cached_property
    def decoder(self) -> "Decoder":
        return Decoder(self)


class Decoder:
    """Decodes one point in every cycle. It copies the point's keys, which are slow to get from a table."""

    def __init__(self, point: ModbusRead) -> None:
        self.start, self.size, self.ends = point.start, point.size, point.ends
        self._unpack, self._meaning = point.codec.unpack, point.meaning
        self._markers, self._mask, self._if_missing = point.markers, point.mask, point.if_missing
        self._missing_from, self._scale_factor = point.missing_from, point.scale_factor

    def value(self, words: Sequence[int], first: int, rated_kw: float) -> float | None:
        """The point's value, from a run of words that begins at the address `first`."""
        at = self.start - first
        raw = self._unpack(words[at : at + self.size])
        if raw in self._markers or (self._missing_from is not None and raw >= self._missing_from):
            return self._if_missing
        if mask := self._mask:
            lowest_bit = mask & -mask
            raw = (int(raw) & mask) // lowest_bit
        if self._scale_factor is not None:
            if (factor := factor_of(word := words[self._scale_factor - first])) is None:
                return self._if_missing if word == NO_FACTOR else UNUSABLE
            raw *= factor
        return self._meaning(raw, rated_kw)

    def is_clipped(self, words: Sequence[int], first: int) -> bool:
        at = self.start - first
        return tuple(words[at : at + self.size]) in self.ends


class Step(BaseStep, Scaled, Register):
    """One write of a sequence: a constant, or else the set-point."""

    value: Number | Literal["revert_s", "counter"] | None = None
    """A raw constant, the revert time, or a number that rises with each write; left out, the set-point."""
    words: Annotated[tuple[Address, ...], Field(max_length=123)] = ()
    """Several constant words, written in one request."""
    optional: Flag = False
    """The sequence goes on if the device refuses this step."""
    missing: tuple[Annotated[int, Field(strict=True, ge=-(1 << 63), lt=1 << 64)], ...] = ()
    """Raw numbers that mean "not implemented". An optional step is left out while it reads as one."""
    read_back: Flag = True
    """Say false if the register does not read as written."""

    @cached_property
    def registers(self) -> tuple[str, ...]:
        return tuple(f"{self.table} {self.start + index}" for index in range(len(self.words) or self.size))

    @cached_property
    def sets_timer(self) -> bool:
        return self.value == "revert_s"

    @cached_property
    def needed(self) -> bool:
        return not self.optional

    @cached_property
    def constant(self) -> bool:
        return self.value is not None or bool(self.words)

    @model_validator(mode="after")
    def _writable(self) -> Self:
        if self.address is None:
            raise ValueError("needs an address")
        self.check_writable()
        if self.words and (self.value is not None or self.table == "coil"):
            raise ValueError("words go to holding registers, and take no value beside them")
        self.check_place()
        return self


class Heartbeat(Step):
    every_s: Period
    """How often it is written."""


Steps = Annotated[tuple[Step, ...], Field(max_length=20)]


class ModbusWrite(Write, Register):
    take: Steps = ()
    hand_back: Steps = ()
    setup: Steps = ()
    """Steps before the first write, and again as often as it is refreshed, such as arming a timer."""
    before: Steps = ()
    """Steps before each write."""
    after: Steps = ()
    """Steps after each write."""
    on: Steps = ()
    """In place of an address: the steps that switch on."""
    off: Steps = ()
    """In place of an address: the steps that switch off."""
    read_back: Flag = True
    """The register is read to see that the value holds. Say false if it does not read as written."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.on) != bool(self.off) or bool(self.on) == (self.address is not None):
            raise ValueError("needs an address, or else both on and off")
        self.check_writable()
        self.check_place()
        if self.revert_s is None and self.sets_timer:
            raise ValueError("a step writes revert_s, so the point needs that key")
        if any(step.value == "counter" for step in self.take):
            raise ValueError("a counter never reads as written, so it cannot be under take")
        if not all(step.words or isinstance(step.value, int | float) for step in self.hand_back):
            raise ValueError("each step of hand_back needs a value that is a number, or words")
        return self

    @property
    def own_steps(self) -> tuple[Step, ...]:
        return self.on + self.off or (self.main,)

    @property
    def kept(self) -> tuple[Step, ...]:
        return self.setup + self.before + self.own_steps + self.after

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.take + self.kept + self.hand_back

    @cached_property
    def main(self) -> Step:
        return Step(**{key: getattr(self, key) for key in Scaled.model_fields | Register.model_fields})

    def raw_spans(self) -> Sequence[tuple[Span, Scaled]]:
        """Some devices take each direction in a register of its own."""
        return [
            (step.type_span if step.scale_factor is None else step.type_span.signs(), step)
            for step in self.sequence(1)
            if not step.constant
        ]

    def sequence(self, value: float) -> tuple[Step, ...]:
        middle = (self.on if value else self.off) or (self.main,)
        return self.before + middle + self.after


class ModbusPoints(Points):
    read: dict[str, ModbusRead] = Field(default_factory=dict)
    write: dict[str, ModbusWrite] = Field(default_factory=dict)

    def faults_within(self, max_words: int) -> Iterator[tuple[str, str]]:
        yield from faults(self.read, self.write)
        for name, point in self.read.items():
            if not point.terms and len(point.span) > max_words:
                cause = f"does not fit, with its scale factor, in one request of {max_words} words"
                yield f"read.{name}", cause
        for name, rule in self.write.items():
            if rule.on and name not in FLAGS:
                yield f"write.{name}", "is a number, so it takes an address and not on and off"


class Model(ModbusPoints):
    """What a SunSpec model offers. Its addresses count from its ID word."""

    ids: Annotated[tuple[Address, ...], Field(min_length=1)]
    """The model numbers that have this layout."""
    kinds: tuple[str, ...]
    """The kinds of unit that it serves."""


class Identity(Register):
    """A register in which a device says what it is."""

    length: Annotated[int, Field(strict=True, ge=1, le=MAX_WORDS)] | None = None
    """It is text, in this many words; left out, a number."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.address is None or self.address + (self.length or self.size) > 0x10000:
            raise ValueError("needs an address, and may not end beyond 65535")
        self.check_place()
        return self


Patterns = Annotated[
    tuple[Annotated[str, Field(max_length=100)] | int, ...], Field(min_length=1, max_length=200)
]


class ModbusProfile(ModbusPoints, BaseProfile):
    protocol: Literal["modbus"]
    word_order: Order = "big"
    """The word order of points that give none."""
    max_words: Annotated[int, Field(strict=True, ge=1, le=MAX_WORDS)] = MAX_WORDS
    """The most words that the device answers in one request."""
    max_gap: Annotated[int, Field(strict=True, ge=0, le=MAX_WORDS)] = 16
    """The most unused words that a request may span."""
    write_function: Literal[6, 16] = 6
    """The function that writes one register. The other is tried if the device refuses it."""
    heartbeat: Annotated[tuple[Heartbeat, ...], Field(max_length=20)] = ()
    """Writes that tell the device that its controller is alive."""
    models: tuple[Model, ...] = ()
    """In place of points: SunSpec models to look for, the preferred first."""
    identity: Annotated[dict[str, Identity], Field(max_length=20)] = Field(default_factory=dict)
    """Registers that say what the device is, by name. SunSpec has `maker`, `model` and `version`."""
    when: dict[str, Patterns] = Field(default_factory=dict)
    """The numbers or texts of `identity` that this variant is for; `*` stands for any text."""

    @model_validator(mode="before")
    @classmethod
    def _spread_word_order(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("word_order") != "little":
            return data
        return _with_little_words(data, 0)

    @classmethod
    def merged(cls, shared: dict[str, Any], variant: dict[str, Any]) -> dict[str, Any]:
        merged = super().merged(shared, variant)
        if isinstance(shared.get("models"), list) and isinstance(variant.get("models"), list):
            merged["models"] = shared["models"] + variant["models"]
        return merged

    @property
    def discoverable(self) -> Sequence[Model]:
        return self.models

    @property
    def conditional(self) -> bool:
        return bool(self.when)

    def for_kind(self, kind: str) -> Self:
        models = tuple(model for model in self.models if kind in model.kinds)
        return self.model_copy(update={"models": models}) if self.models else self

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from self.faults_within(self.max_words)
        if self.models and (self.read or self.write):
            yield "models", "a profile has models or points of its own, not both"
        for index, model in enumerate(self.models, 1):
            for place, cause in model.faults_within(self.max_words):
                yield f"models[{index}].{place}", cause
        for index, beat in enumerate(self.heartbeat, 1):
            if not beat.constant or beat.value == "revert_s":
                yield f"heartbeat[{index}]", 'needs a value: a number or "counter"'
            if worn := wear([beat], self.write):
                yield f"heartbeat[{index}]", worn
        for name in (
            self.when.keys() - self.identity.keys() - (SUNSPEC_IDENTITY.keys() if self.models else set())
        ):
            yield "when", f"{name!r:.80} is not under [identity]"
        for name, patterns in self.when.items():
            is_number = name in self.identity and not self.identity[name].length
            if is_number and any(isinstance(each, str) for each in patterns):
                yield (
                    f"when.{name:.80}",
                    "should list numbers, with no quotes; for text, give the register a length",
                )


def _with_little_words(node: Any, depth: int) -> Any:
    """The file's data, with that order in each table that has an address and no order of its own."""
    if isinstance(node, list) and depth < 8:
        return [_with_little_words(item, depth + 1) for item in node]
    if isinstance(node, dict) and depth < 8:
        inner = {key: _with_little_words(item, depth + 1) for key, item in node.items()}
        return {"word_order": "little", **inner} if isinstance(node.get("address"), int) else inner
    return node
