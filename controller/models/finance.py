"""Rates of interest, as fractions a year."""

import math


def real_rate(nominal: float, inflation: float) -> float:
    """Acakpovi et al. (2020), eq. 19."""
    return (nominal - inflation) / (1 + inflation)


def recovery_factor(rate: float, years: float) -> float:
    """The yearly payment that repays a capital of 1: Acakpovi et al. (2020), eq. 21."""
    if not rate:
        return 1 / years
    growth = years * math.log1p(rate)
    return -rate / math.expm1(-growth) if rate > 0 else rate * math.exp(growth) / math.expm1(growth)
