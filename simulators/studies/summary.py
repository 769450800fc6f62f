"""Figures as tables of text, for the terminal and the report alike."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from simulators.studies.economics import KINDS
from simulators.studies.study import Figures


class Table(NamedTuple):
    """The first row is the header, and the first column holds labels."""

    title: str
    rows: list[list[str]]


def whole(value: float) -> str:
    return f"{round(value):,}"


def fine(value: float) -> str:
    return whole(value) if abs(value) >= 1000 else f"{round(value, 6) + 0:.4g}"


def percent(share: float) -> str:
    if 0 < share < 0.001:  # a little is not none
        return f"{100 * share:.2g} %" if share >= 1e-6 else "<0.0001 %"
    return f"{100 * share:.2f} %"


_FIGURES: dict[str, tuple[str, Callable[[Any], str]]] = {  # ¤ stands for the currency
    "npc": ("Net present cost, ¤", whole),
    "lcoe": ("Cost of energy, ¤/kWh", fine),
    "capital": ("Capital, ¤", whole),
    "served_kwh": ("Served, kWh/year", whole),
    "unserved_kwh": ("Unserved, kWh/year", whole),
    "lpsp": ("Loss of supply", percent),
    "excess_kwh": ("Excess, kWh/year", whole),
    "renewable_share": ("Renewable share", percent),
    "capacity_factor": ("Capacity factor", percent),
    "fuel_l": ("Fuel, l/year", whole),
    "co2_kg": ("CO2, kg/year", whole),
}
_OF_UNITS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "energy_kwh": ("kWh", whole),
    "capacity_factor": ("Cap. factor", percent),
    "running_h": ("Hours", whole),
    "starts": ("Starts", whole),
    "cycles": ("Cycles", fine),
    "hydrogen_kg": ("H2, kg", fine),
    "autonomy_h": ("Autonomy, h", fine),
    "life_years": ("Life, years", fine),
}


def label(key: str, currency: str) -> str:
    text = _FIGURES[key][0]
    return text.replace("¤", currency) if currency else text.replace(", ¤/", " per ").replace(", ¤", "")


def shown(figures: Figures, key: str) -> str:
    return "-" if figures[key] is None else _FIGURES[key][1](figures[key])


def common_currency(designs: Sequence[Figures]) -> str:
    """Empty if they differ."""
    currencies: set[str] = {design["currency"] for design in designs}
    return currencies.pop() if len(currencies) == 1 else ""


def side_by_side(designs: Sequence[Figures], names: Sequence[str]) -> Table:
    currency = common_currency(designs)
    rows = [["", *names], ["Strategy", *(design["strategy"] for design in designs)]]
    if any(design["currency"] != currency for design in designs):
        rows.append(["Currency", *(design["currency"] for design in designs)])
    rows += [[label(key, currency), *(shown(design, key) for design in designs)] for key in _FIGURES]
    longest_h = [max(u.get("autonomy_h") or 0 for u in design["units"].values()) for design in designs]
    return Table("", [*rows, ["Longest autonomy, h", *map(fine, longest_h)]])


def headline(figures: Figures) -> Table:
    return Table("", side_by_side([figures], [""]).rows[2:])


def units(figures: Figures) -> Table:
    each = figures["units"]
    keys = [key for key in _OF_UNITS if any(unit.get(key) is not None for unit in each.values())]
    rows = [
        [name, *("" if unit.get(key) is None else _OF_UNITS[key][1](unit[key]) for key in keys)]
        for name, unit in each.items()
    ]
    return Table("Units, in a year", [["", *(_OF_UNITS[key][0] for key in keys)], *rows])


def costs(figures: Figures) -> Table:
    rows = [
        [name, *(whole(unit["costs"][kind]) for kind in KINDS), whole(unit["npc"])]
        for name, unit in figures["units"].items()
        if any(unit.get("costs", {}).values())
    ]
    return Table("Present cost", [["", *map(str.capitalize, KINDS), "Total"], *rows])


def cash_flow(figures: Figures) -> Table:
    keys = (*KINDS, "total")
    rows = [[str(year["year"]), *(whole(year[key]) for key in keys)] for year in figures["cash_flow"]]
    return Table("Cash flow, not discounted", [["Year", *map(str.capitalize, keys)], *rows])


def complementarity(figures: Figures) -> Table:
    rows = [
        [" and ".join(pair["sources"]), f"{pair['correlation']:+.2f}"] for pair in figures["complementarity"]
    ]
    return Table("Complementarity (-1 is the best)", [["", "Correlation"], *rows])


def sensitivity(sweep: Figures, currency: str) -> Table:
    keys = ("npc", "lcoe", "lpsp", "excess_kwh", "fuel_l")
    rows = [[str(point["value"]), *(shown(point, key) for key in keys)] for point in sweep["points"]]
    return Table(f"Sensitivity to {sweep['key']}", [["", *(label(key, currency) for key in keys)], *rows])


def of_study(figures: Figures) -> list[Table]:
    sweeps = [sensitivity(sweep, figures["currency"]) for sweep in figures.get("sensitivity", ())]
    return [headline(figures), units(figures), costs(figures), complementarity(figures), *sweeps]


def of_sizing(sizing: Figures) -> list[Table]:
    """The chosen sizes, what each solver found, and the trade-off."""
    axes, currency = sizing["units"], sizing["study"]["currency"]
    chosen = [["", "Before", "After", "Pieces", "Range"]]
    for name, axis in axes.items():
        before, after = (f"{fine(axis[key])} {axis['measure']}" for key in ("before", "size"))
        pieces = "" if axis["pieces"] is None else whole(axis["pieces"])
        chosen.append([name, before, after, pieces, f"{fine(axis['min'])} to {fine(axis['max'])}"])
    header = [
        *(f"{name}, {axis['measure']}" for name, axis in axes.items()),
        label("npc", currency),
        "Loss of supply",
    ]

    def design(trial: Figures) -> list[str]:
        return [*map(fine, trial["sizes"].values()), shown(trial, "npc"), shown(trial, "lpsp")]

    solvers = [[found["solver"], str(found["backtests"]), *design(found)] for found in sizing["solvers"]]
    front = sizing["trade_off"]
    picks = {round(place * (len(front) - 1) / 7) for place in range(8)}
    trade_off = [
        ["chosen" if trial["chosen"] else "", *design(trial)]
        for n, trial in enumerate(front)
        if n in picks or trial["chosen"]
    ]
    return [
        Table("Sizes", chosen),
        Table("The best design of each solver", [["", "Backtests", *header], *solvers]),
        Table("Cost against loss of supply", [["", *header], *trade_off]),
    ]


def as_text(title: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    blocks = [title]
    for table in tables:
        if len(table.rows) > 1:
            first, *widths = (max(map(len, column)) for column in zip(*table.rows, strict=True))
            lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table.rows]
            blocks.append("\n".join(line.rstrip() for line in [table.title, *lines] if line))
    return "\n\n".join(filter(None, [*blocks, "\n".join(f"Note: {note}" for note in notes)]))
