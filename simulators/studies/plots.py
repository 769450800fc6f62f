"""The charts of a report."""

import calendar
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import cycle
from math import ceil

import numpy as np

from controller.models.arrays import Floats, block_means
from controller.resource.year import DAYS_IN_MONTH, Calendar
from controller.site import Site
from simulators.studies.charts import Layer, Style, chart
from simulators.studies.economics import KINDS
from simulators.studies.study import Figures, Study
from simulators.studies.summary import label

INK, ALARM, EXCESS, BLUE = "#1f2933", "#d62839", "#d5dbe1", "#2a78b5"
_COST_COLOURS = dict(zip(KINDS, (BLUE, "#f2b134", "#8e63c7", "#8a6248", "#5cb270"), strict=True))
_POINTS = 700  # across a chart; more would not show


def colours(site: Site) -> dict[str, str]:
    """Of each store, and each unit with a power of its own. Loads are drawn as one line."""
    looks = {unit.kind: unit.look_of(unit.kind) for unit in site.units.values()}
    shades = {kind: cycle(look.shades or look.colours) for kind, look in looks.items()}
    drawn = {*site.signs, *site.stores}.difference(site.loads)
    return {name: next(shades[unit.kind]) for name, unit in site.units.items() if name in drawn}


def week(result: Study) -> str:
    """The week that leans most on fuel and goes shortest, or else on the stores."""
    site, trace = result.site, result.trace
    flows, demand_kw = list(_flows(result)), _demand_kw(result)
    weights = {"unserved": 1e6} | dict.fromkeys(site.batteries, 1.0)
    weights |= dict.fromkeys((*site.backups, *site.grids), 1e3)
    hardship = sum((weights.get(name, 0) * power_kw.clip(0) for name, power_kw, _ in flows), 0 * demand_kw)
    length = min(max(round(7 * 86_400 / trace.step_s), 1), len(hardship))
    total = np.concatenate([[0], np.cumsum(hardship)])
    first = int((total[length:] - total[:-length]).argmax())
    starts = np.arange(first, first + length, ceil(length / _POINTS))
    edges_s = np.append(trace.times_s[starts], trace.times_s[first] + length * trace.step_s)

    def held(power_kw: Floats) -> Floats:
        means_kw = block_means(power_kw[: first + length], starts)
        return np.append(means_kw, means_kw[-1])

    layers = [Layer(name, edges_s, held(kw), colour, "area") for name, kw, colour in flows if held(kw).any()]
    layers.append(
        Layer("demand", np.repeat(edges_s, 2)[1:-1], np.repeat(held(demand_kw)[:-1], 2), INK, "line")
    )
    title = "The hardest week: supply above zero; charging, export and dumping below"
    return chart(title, layers, "kW", x_ticks=_date_ticks(site, edges_s[0], edges_s[-1]))


def months(result: Study) -> str:
    month = Calendar.of(result.trace.times_s, result.site.site.zone).month
    steps = np.bincount(month, minlength=12)
    hours = np.where(steps * result.trace.step_s > 86_400, DAYS_IN_MONTH * 24 / np.maximum(steps, 1), np.nan)
    if np.isnan(hours).all():
        return ""
    places = np.arange(12.0)
    layers = [
        Layer(name, places, np.nan_to_num(np.bincount(month, power_kw, 12) * hours), colour, "bar")
        for name, power_kw, colour in _flows(result)
    ]
    layers.append(Layer("demand", places, hours * np.bincount(month, _demand_kw(result), 12), INK, "marked"))
    return chart("Energy by month", layers, "kWh", x_ticks=list(enumerate(calendar.month_abbr[1:])))


def stores(result: Study) -> str:
    site, trace, colour = result.site, result.trace, colours(result.site)
    levels = {
        name: trace.done[f"{name}.{store.level_point}"] * store.in_pct(1)
        for name, store in site.stores.items()
    }
    if not levels:
        return ""
    starts = np.arange(0, len(trace.times_s), ceil(len(trace.times_s) / 366))
    times_s = trace.times_s[starts]
    layers = [Layer("", times_s[:1], np.array([100.0]), "none", "line")]  # the scale ends at full
    for name, level_pct in levels.items():
        low, high = np.minimum.reduceat(level_pct, starts), np.maximum.reduceat(level_pct, starts)
        means = block_means(level_pct, starts)
        layers += [
            Layer(name, times_s, high, colour[name], "band", low),
            Layer(name, times_s, means, colour[name], "line"),
        ]
    ticks = _date_ticks(site, times_s[0], times_s[-1])
    return chart("State of charge: its mean and its range", layers, "% full", x_ticks=ticks)


def cost_breakdown(title: str, costs: Mapping[str, Mapping[str, float]], currency: str) -> str:
    """`costs` has the present value of each kind, for each unit or design."""
    costs = {name: kinds for name, kinds in costs.items() if any(kinds.values())}
    return _cost_bars(title, list(costs.values()), list(enumerate(costs)), currency, "")


def cash_flow(figures: Figures) -> str:
    years = figures["cash_flow"]
    ticks = [(year, str(year)) for year in range(0, len(years), len(years) // 27 + 1)]
    return _cost_bars("Cash flow, not discounted", years, ticks, figures["currency"], "year")


def sensitivity(sweep: Figures, currency: str) -> str:
    points, places = sweep["points"], np.arange(float(len(sweep["points"])))
    ticks = [(place, str(point["value"])) for place, point in enumerate(points)][:: len(points) // 8 + 1]
    panels = []
    for key, scale, colour, unit in (("npc", 1, BLUE, ""), ("lcoe", 1, BLUE, ""), ("lpsp", 100, ALARM, "%")):
        values = scale * np.array([point[key] for point in points], dtype=float)
        if (abs(values) > 1e-4).any():
            layer = Layer("", places, values, colour, "marked")
            panels.append((label(key, currency), layer, unit))
    charts = (
        chart(title, [layer], unit, sweep["key"], ticks, from_zero=unit == "%", width=920 // len(panels))
        for title, layer, unit in panels
    )
    return f'<div class="panels">{"".join(charts)}</div>'


def trade_off(sizing: Figures) -> str:
    """Designs far off the front would squeeze it into a corner, so they are left out."""
    chosen = sizing["study"]
    widest = max(0.06, 2 * sizing["max_lpsp"], 1.5 * chosen["lpsp"])
    dearest = chosen["npc"] + 0.6 * abs(chosen["npc"])

    def layer(name: str, trials: Sequence[Figures], colour: str, style: Style) -> Layer:
        near = [trial for trial in trials if trial["lpsp"] <= widest and trial["npc"] <= dearest]
        x, y = (np.array([trial[key] for trial in near], dtype=float) for key in ("lpsp", "npc"))
        return Layer(name, 100 * x, y, colour, style)

    layers = [
        layer("tried", sizing["tried"], "#c3cbd3", "dots"),
        layer("unbeaten", sizing["trade_off"], BLUE, "marked"),
        layer("chosen" if sizing["feasible"] else "closest", [chosen], INK, "ring"),
    ]
    span = np.array([layers[0].y.min(), layers[0].y.max()])
    layers.insert(0, Layer("limit", np.full(2, 100 * sizing["max_lpsp"]), span, ALARM, "line"))
    y_label = label("npc", chosen["currency"])
    return chart("Cost against loss of supply", layers, y_label, "loss of supply, %", from_zero=False)


def _cost_bars(
    title: str,
    bars: Sequence[Mapping[str, float]],
    ticks: Sequence[tuple[float, str]],
    currency: str,
    x_label: str,
) -> str:
    places = np.arange(float(len(bars)))
    layers = [
        Layer(kind, places, amounts, _COST_COLOURS[kind], "bar")
        for kind in KINDS
        if (amounts := np.array([bar[kind] for bar in bars], dtype=float)).any()
    ]
    return chart(title, layers, currency, x_label, ticks) if layers else ""


def _demand_kw(result: Study) -> Floats:
    trace = result.trace
    return sum((trace.given[f"{name}.demand_kw"] for name in result.site.loads), np.zeros(len(trace.times_s)))


def _flows(result: Study) -> Iterator[tuple[str, Floats, str]]:
    """Power into the buses, with each direction apart, and then what was lacking and what was left."""
    site, trace = result.site, result.trace
    coloured = sorted(colours(site).items(), key=lambda item: item[0] not in site.renewables)
    flows = []
    for name, colour in coloured:
        if name in site.signs:
            power_kw = site.units[name].sign * trace.power_kw(name)
            flows += [(name, np.maximum(power_kw, 0), colour), (name, np.minimum(power_kw, 0), colour)]
    zero = np.zeros(len(trace.times_s))
    flows.append(("unserved", _demand_kw(result) - sum(map(trace.power_kw, site.loads), zero), ALARM))
    unused = (
        np.maximum(trace.given[f"{name}.available_kw"] - trace.power_kw(name), 0) for name in site.renewables
    )
    flows.append(("curtailed", sum(unused, zero), EXCESS))
    return (
        (name, power_kw.round(6), colour) for name, power_kw, colour in flows if abs(power_kw).max() > 1e-5
    )


def _date_ticks(site: Site, first_s: float, last_s: float) -> list[tuple[float, str]]:
    """Local midnights, or the first days of months."""
    zone = site.site.zone
    first, last = (datetime.fromtimestamp(time_s, zone) for time_s in (first_s, last_s))
    days = [
        datetime.fromordinal(day).replace(tzinfo=zone)
        for day in range(first.toordinal(), last.toordinal() + 1)
    ]
    days = [day for day in days if day >= first] or [first]
    form = "%d %b"
    if len(days) > 70:
        days, form = [day for day in days if day.day == 1], "%b" if len(days) < 400 else "%b %y"
    return [(day.timestamp(), day.strftime(form)) for day in days[:: len(days) // 13 + 1]]
