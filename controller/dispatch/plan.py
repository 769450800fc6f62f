"""Advice from the optimiser, made off the control path."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Plan:
    made_s: float  # Unix time
    expires_s: float
