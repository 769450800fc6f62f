"""Reports: one HTML file each, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from simulators.studies import plots, summary
from simulators.studies.economics import KINDS
from simulators.studies.study import Figures, Study

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_TILES = ("npc", "lcoe", "lpsp", "renewable_share")


def of_study(result: Study) -> str:
    figures = result.figures
    parts = [_tiles(figures), _notes(figures["notes"]), *_design(result)]
    for sweep in figures.get("sensitivity", ()):
        table = summary.sensitivity(sweep, figures["currency"])
        chart = plots.sensitivity(sweep, figures["currency"])
        parts += [_heading(table.title), chart, _table(table, titled=False)]
    return _page(figures["site"], f"A year under {figures['strategy']}", parts)


def of_sizing(sizing: Figures, result: Study) -> str:
    sizes, solvers, trade_off = summary.of_sizing(sizing)
    notes = _notes([*sizing["notes"], *result.figures["notes"]])
    parts = [_tiles(result.figures), notes, _heading("Sizing"), _table(sizes, titled=False)]
    parts += [plots.trade_off(sizing), _table(trade_off, titled=False), _table(solvers), *_design(result)]
    return _page(result.figures["site"], sizing["verdict"], parts, alarm=not sizing["feasible"])


def of_comparison(results: Sequence[Study], names: Sequence[str], verdict: str, notes: Sequence[str]) -> str:
    designs = [result.figures for result in results]
    costs = {
        name: {
            kind: sum(unit.get("costs", {}).get(kind, 0) for unit in design["units"].values())
            for kind in KINDS
        }
        for name, design in zip(names, designs, strict=True)
    }
    currency = summary.common_currency(designs)
    parts = [_notes(notes), _table(summary.side_by_side(designs, names))]
    parts.append(plots.cost_breakdown("Present cost", costs, currency))
    for name, result in zip(names, results, strict=True):
        parts += [_heading(name), plots.week(result), plots.months(result), plots.stores(result)]
        parts.append(_table(summary.units(result.figures)))
    return _page("Designs compared", verdict, parts)


def _design(result: Study) -> list[str]:
    figures = result.figures
    parts = [_heading("Energy"), plots.week(result), plots.months(result), plots.stores(result)]
    parts += [_table(summary.units(figures)), _table(summary.complementarity(figures))]
    if figures["cash_flow"]:
        costs = {name: unit["costs"] for name, unit in figures["units"].items()}
        parts += [_heading("Money"), plots.cost_breakdown("Present cost", costs, figures["currency"])]
        table = _table(summary.cash_flow(figures), titled=False)
        years = f"<details><summary>Year by year</summary>{table}</details>"
        parts += [_table(summary.costs(figures), titled=False), plots.cash_flow(figures), years]
    return parts


def _tiles(figures: Figures) -> str:
    def entries(rows: Iterable[Sequence[str]]) -> str:
        return "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in rows)

    main = {summary.label(key, figures["currency"]): summary.shown(figures, key) for key in _TILES}
    rest = [row for row in summary.headline(figures).rows if row[0] not in main]
    return f'<dl class="tiles">{entries(main.items())}</dl><dl class="facts">{entries(rest)}</dl>'


def _heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def _notes(notes: Sequence[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>' if notes else ""


def _table(table: summary.Table, *, titled: bool = True) -> str:
    header, *rows = table.rows
    if not rows:
        return ""
    caption = f"<caption>{escape(table.title)}</caption>" if titled and table.title else ""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="scroll"><table>{caption}<tr>{head}</tr>{body}</table></div>'


def _page(title: str, lead: str, parts: Iterable[str], *, alarm: bool = False) -> str:
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title><style>{style}</style></head><body><main>",
            f'<h1>{escape(title)}</h1><p class="{"alarm" if alarm else "lead"}">{escape(lead)}</p>',
            *parts,
            "</main></body></html>\n",
        ]
    )
