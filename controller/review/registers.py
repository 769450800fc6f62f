"""Registers that are too small, unsigned or too coarse for their unit."""

from collections.abc import Iterator
from math import inf

from controller.review.finding import Finding
from controller.review.ranges import ANY_KW, read_ranges, setpoint_range
from controller.review.spans import read_span, read_tables, register_span, write_rules, write_span
from controller.review.survey import Survey, reads_of, writes_of
from drivers.device import Device
from drivers.points import READS
from drivers.span import Span

_SLACK = 1e-3  # of the value, for rounding
_LIMITS = ("charge_limit_kw", "discharge_limit_kw")


def reading_does_not_fit(survey: Survey) -> Iterator[Finding]:
    for place, device in survey.each_link():
        used = reads_of(device) | _feeding_a_write(device)
        for point, needed in read_ranges(survey, device.unit).items():
            if point not in used:
                continue
            span, symbol = read_span(device, point), READS[point].unit
            if point in _LIMITS:  # dispatch drops their sign
                span = Span(0, max(-span.low, span.high), span.step)
            if shortfall := _shortfall(span, needed, symbol):
                yield Finding(
                    place,
                    f"{point} {shortfall}, so the controller will act on a wrong value. "
                    f"{_remedy(device, point)}, or read it from another device.",
                )


def setpoint_does_not_fit(survey: Survey) -> Iterator[Finding]:
    for place, device, point in _setpoints(survey):
        span, needed = register_span(device, point), setpoint_range(survey, device.unit)
        outcome = "the unit will not do what it is told"
        if any(rule.relative_to for rule in write_rules(device, point)):  # a difference takes either sign
            needed = needed._replace(low=min(needed.low, -ANY_KW))
        elif device.kind != "battery":  # its least value has a rule of its own
            needed = needed._replace(low=max(needed.low, span.low))
        elif span.low >= 0 > needed.low:
            outcome = "the battery will never be charged"
        if shortfall := _shortfall(span, needed, "kW"):
            yield Finding(
                place, f"{point} {shortfall}, so {outcome}. {_remedy(device, point)}, and the unit's ratings."
            )


def setpoint_cannot_go_low_enough(survey: Survey) -> Iterator[Finding]:
    """A source's least limit is no fault in itself, and is judged against the limits that it may break."""
    site = survey.site
    for _, device, point in _setpoints(survey):
        name, least_kw = device.unit, write_span(device, point).low
        if name in site.machines and least_kw > site.machines[name].min_kw * (1 + _SLACK):
            yield Finding(
                f"units.{name}",
                f"min_kw is {site.machines[name].min_kw:g}, but its profile writes no {point} below "
                f"{least_kw:g} kW, so it will run harder than it is told. Set min_kw = {least_kw:g}.",
            )
        elif name in site.dump_loads and least_kw > 0:
            yield Finding(
                f"units.{name}",
                f"its profile writes no {point} below {least_kw:g} kW, so it is never turned off. "
                "Use a profile that can write 0.",
            )


def _setpoints(survey: Survey) -> Iterator[tuple[str, Device, str]]:
    """Each link that is sent a power, and the point."""
    for place, device in survey.each_link():
        point = survey.site.units[device.unit].steered_by or ""
        sent = survey.writer(device.unit, point) is device and not survey.always_forms(device.unit)
        if sent and point.endswith("_kw"):
            yield place, device, point


def _feeding_a_write(device: Device) -> set[str]:
    """The points that a `relative_to` is made of. They count even if the link ignores them."""
    found = {rule.relative_to or "" for point in writes_of(device) for rule in write_rules(device, point)}
    for table in read_tables(device):
        fresh = found & table.keys()
        while fresh := {term for name in fresh for term in table[name].terms} - found:
            found |= fresh
    return found


def _shortfall(span: Span, needed: Span, symbol: str) -> str:
    """How the span falls short, if it does."""
    if span.low >= 0 > needed.low:
        return "is unsigned, though it must carry negative values too"
    if span.high <= 0 < needed.high:
        return "is never above 0, though it must carry positive values"
    if span.high < needed.high - _SLACK * abs(needed.high):
        return f"goes no higher than {span.high:g} {symbol}, though it must carry {needed.high:g} {symbol}"
    if span.low > needed.low + _SLACK * abs(needed.low):
        return f"goes no lower than {span.low:g} {symbol}, though it must carry {needed.low:g} {symbol}"
    if span.step > (needed.step or inf) * (1 + _SLACK):
        return f"moves in steps of {span.step:g} {symbol}, where at most {needed.step:g} {symbol} will do"
    return ""


def _remedy(device: Device, point: str) -> str:
    inverted = "the link's invert, and " if point in device.link.invert else ""
    return f"Check {inverted}its type, scale and range in the profile {device.link.profile!r}"
