"""`microgrid-sim compare`: designs, or strategies, side by side."""

import json
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from controller.console import Subparsers
from drivers.errors import InputError
from simulators.studies.options import add_options, open_outputs


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("compare", help="study several designs and set them side by side")
    parser.add_argument("sites", type=Path, nargs="+", metavar="SITE", help="the site files")
    parser.add_argument("--series", type=Path, help="a series or weather file for them all")
    parser.add_argument("--strategy", action="append", help="study each site under this one; may be repeated")
    add_options(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from simulators.studies import report, summary
    from simulators.studies.case import load_case
    from simulators.studies.study import study
    from simulators.studies.workers import workers

    paths, series = args.sites, args.series
    if series is None and paths[-1].suffix.lower() in (".csv", ".epw", ".json"):  # last, as for `study`
        *paths, series = paths
    sites = [load_case(path, series, args.weather, args.seed) for path in paths]
    cases = [case.under(strategy) for case in sites for strategy in args.strategy or [None]]
    if len(cases) < 2:
        raise InputError("compare", "", "give at least two site files, or --strategy twice")
    with ExitStack() as stack:
        [page] = open_outputs(stack, [args.report], [*paths, series, args.weather])
        results = stack.enter_context(workers(args.workers, args.dask)).run(study, cases, "designs")
        designs = [result.figures for result in results]
        names = _names(designs, [case.path for case in cases])
        cheapest, verdict = _cheapest(designs, names)
        notes = _notes(designs, names)
        if page:
            page.write(report.of_comparison(results, names, verdict, notes))
    named = [{"name": name} | design for name, design in zip(names, designs, strict=True)]
    text = summary.as_text(verdict, [summary.side_by_side(designs, names)], notes)
    print(json.dumps({"cheapest": cheapest, "designs": named}, indent=2) if args.json else text)
    return 0


def _names(designs: Sequence[dict[str, Any]], paths: Sequence[Path]) -> list[str]:
    """The plainest names that tell the designs apart."""
    sites, strategies = ([design[key] for design in designs] for key in ("site", "strategy"))
    stems = [path.stem for path in paths]
    both = [f"{stem}, {strategy}" for stem, strategy in zip(stems, strategies, strict=True)]
    distinct = (names for names in (sites, stems, strategies, both) if len(set(names)) == len(names))
    return next(distinct, [f"{number}: {stem}" for number, stem in enumerate(stems, 1)])


def _cheapest(designs: Sequence[dict[str, Any]], names: Sequence[str]) -> tuple[str | None, str]:
    """By cost of energy, which holds across lives and loads; and that in words."""
    if len({design["currency"] for design in designs}) > 1:
        return None, "The designs are priced in different currencies, so they are not ranked."
    if any(design["lcoe"] is None for design in designs):
        return None, "Not every design has a cost of energy, so they are not ranked."
    name, best = min(zip(names, designs, strict=True), key=lambda pair: pair[1]["lcoe"])
    safest = best["lpsp"] == min(design["lpsp"] for design in designs)
    caveat = "" if safest else ", but not the least loss of supply"
    return name, f"{name} has the lowest cost of energy{caveat}."


def _notes(designs: Sequence[dict[str, Any]], names: Sequence[str]) -> list[str]:
    """A note that holds for all is given once."""
    notes = [
        note if all(note in other["notes"] for other in designs) else f"{name}: {note}"
        for name, design in zip(names, designs, strict=True)
        for note in design["notes"]
    ]
    return list(dict.fromkeys(notes))
