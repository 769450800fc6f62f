"""The values that a register or a point can carry, as an interval."""

from math import inf
from typing import NamedTuple


class Span(NamedTuple):
    low: float = -inf
    high: float = inf
    step: float = 0.0  # between two neighbouring values; 0 if that is fine or not known

    def times(self, factor: float) -> "Span":
        return self.product(Span(factor, factor))._replace(step=self.step * abs(factor))

    def product(self, other: "Span") -> "Span":
        ends = [a * b if a and b else 0.0 for a in (self.low, self.high) for b in (other.low, other.high)]
        return Span(min(ends), max(ends))

    def plus(self, other: "Span") -> "Span":
        return Span(self.low + other.low, self.high + other.high, max(self.step, other.step))

    def signs(self) -> "Span":
        """Only which signs are possible. No more is known when the device supplies the scale factor."""
        return Span(-inf if self.low < 0 else 0.0, inf if self.high > 0 else 0.0)
