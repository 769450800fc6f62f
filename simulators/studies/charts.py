"""Charts as inline SVG, so that a report is one file and needs no plotting library."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

import numpy as np

from controller.models.arrays import Floats

HEIGHT = 290
LEFT, RIGHT, TOP, BOTTOM = 58, 16, 26, 44

Style = Literal["area", "bar", "band", "line", "marked", "dots", "ring"]
Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Layer:
    """Areas and bars are stacked, upwards or downwards by their sign. An area's value holds to the next x."""

    label: str
    x: Floats
    y: Floats
    colour: str
    style: Style
    low: Floats | None = None  # the lower edge of a band


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start_px: float
    end_px: float

    def px(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low or 1)
        return round(self.start_px + share * (self.end_px - self.start_px), 1)


def chart(
    title: str,
    layers: Sequence[Layer],
    y_label: str,
    x_label: str = "",
    x_ticks: Ticks = (),
    *,
    from_zero: bool = True,
    width: int = 920,
) -> str:
    """A figure with its caption and legend. Layers with one label share an entry."""
    spans = list(_stacked(layers))
    levels = np.concatenate([[0] if from_zero else [], *(top for _, top in spans)])
    y_ticks = _round_ticks(np.nanmin(levels), np.nanmax(levels))
    places = np.concatenate([layer.x for layer in layers])
    low, high = places.min(), places.max()
    margin = 0.5 if any(layer.style in ("bar", "marked") for layer in layers) else 0.0
    if not x_ticks:
        x_ticks = _round_ticks(low, high)
        low, high = x_ticks[0][0], x_ticks[-1][0]
        margin = (high - low) / 50
    x = _Axis(low - margin, high + margin, LEFT, width - RIGHT)
    y = _Axis(y_ticks[0][0], y_ticks[-1][0], HEIGHT - BOTTOM, TOP)
    marks = "".join(_marks(layer, *span, x, y) for layer, span in zip(layers, spans, strict=True))
    return (
        f'<figure><figcaption>{escape(title)}</figcaption><svg viewBox="0 0 {width} {HEIGHT}" role="img" '
        f'aria-label="{escape(title)}">{_frame(x, y, x_ticks, y_ticks, x_label, y_label)}{marks}</svg>'
        f"{_legend(layers)}</figure>"
    )


def _stacked(layers: Sequence[Layer]) -> Iterator[tuple[Floats, Floats]]:
    """The base and the top of each layer."""
    above: Floats | float = 0.0
    below: Floats | float = 0.0
    for layer in layers:
        if layer.style not in ("area", "bar"):
            yield layer.y if layer.low is None else layer.low, layer.y
            continue
        downwards = layer.y < 0 if layer.style == "bar" else np.full(len(layer.y), layer.y.min() < 0)
        base = np.where(downwards, below, above)
        above, below = above + np.maximum(layer.y, 0), below + np.minimum(layer.y, 0)
        yield base, base + layer.y


def _round_ticks(low: float, high: float) -> Ticks:
    if high - low <= abs(high) / 20:  # a slight change must look slight
        low, high = low - abs(low) / 40, high + (abs(high) / 40 or 1)
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * size for size in (1, 2, 5, 10) if (high - low) / (power * size) <= 6)
    values = [step * n for n in range(math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1)]
    largest = max(abs(low), abs(high))
    scale, suffix = (1e6, " M") if largest >= 1e6 else (1e3, " k") if largest >= 1e4 else (1, "")
    return [(value, f"{value / scale:,.6g}{suffix}" if value else "0") for value in values]


def _frame(x: _Axis, y: _Axis, x_ticks: Ticks, y_ticks: Ticks, x_label: str, y_label: str) -> str:
    parts = [_text(0, 12, y_label, "start"), _text((LEFT + x.end_px) / 2, HEIGHT - 4, x_label, "middle")]
    for value, label in y_ticks:
        parts.append(f'<path class="{"grid" if value else "axis"}" d="M{LEFT} {y.px(value)}H{x.end_px}"/>')
        parts.append(_text(LEFT - 8, y.px(value) + 4, label, "end"))
    room = max(3, int((x.end_px - LEFT) / len(x_ticks) / 7))  # characters that fit under one tick
    for value, label in x_ticks:
        parts.append(f'<path class="axis" d="M{x.px(value)} {y.start_px}v5"/>')
        shown = label if len(label) <= room else label[: room - 1] + "…"
        parts.append(_text(x.px(value), y.start_px + 19, shown, "middle"))
    return "".join(parts)


def _text(x_px: float, y_px: float, text: str, anchor: str) -> str:
    return f'<text x="{x_px:g}" y="{y_px:g}" text-anchor="{anchor}">{escape(text)}</text>'


def _marks(layer: Layer, base: Floats, top: Floats, x: _Axis, y: _Axis) -> str:
    known = np.isfinite(top)
    xs = [x.px(value) for value in layer.x[known].tolist()]
    bases, tops = ([y.px(value) for value in edge[known].tolist()] for edge in (base, top))
    fill, stroke = f'fill="{layer.colour}"', f'fill="none" stroke="{layer.colour}" stroke-width="1.6"'
    points = list(zip(xs, tops, strict=True))
    line = f'<polyline {stroke} points="{" ".join(f"{a:g},{b:g}" for a, b in points)}"/>'
    dots = "".join(f'<circle cx="{a:g}" cy="{b:g}" r="3.5"/>' for a, b in points)
    match layer.style:
        case "area":
            there = "".join(f"V{level:g}H{end:g}" for level, end in zip(tops, xs[1:], strict=False))
            back = "".join(f"V{level:g}H{at:g}" for level, at in zip(bases[-2::-1], xs[-2::-1], strict=True))
            shapes = f'<path d="M{xs[0]:g} {bases[0]:g}{there}{back}z"/>'
        case "bar":
            half = round(min(0.36 * (x.px(1) - x.px(0)), 45), 1)
            bars = zip(xs, bases, tops, strict=True)
            shapes = "".join(f'<path d="M{a - half:g} {b:g}V{t:g}h{2 * half:g}V{b:g}z"/>' for a, b, t in bars)
        case "band":
            outline = " ".join(f"{a:g},{b:g}" for a, b in [*points, *zip(xs[::-1], bases[::-1], strict=True)])
            shapes = f'<polygon opacity="0.3" points="{outline}"/>'
        case "ring":
            shapes = "".join(f'<circle {stroke} cx="{a:g}" cy="{b:g}" r="8"/>' for a, b in points)
        case "line":
            shapes = line
        case "dots":
            shapes = dots
        case "marked":
            shapes = line + dots
    return f"<g {fill}><title>{escape(layer.label)}</title>{shapes}</g>"


def _legend(layers: Sequence[Layer]) -> str:
    entries = {layer.label: layer for layer in layers if layer.label}
    keys = (
        f'<li><i class="{layer.style}" style="color:{layer.colour}"></i>{escape(label)}</li>'
        for label, layer in entries.items()
    )
    return f'<ul class="legend">{"".join(keys)}</ul>'
