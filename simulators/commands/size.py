"""`microgrid-sim size`: the cheapest sizes that keep loss of supply within a limit."""

import json
import sys
from argparse import ArgumentTypeError, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from controller.console import Subparsers, positive
from simulators.studies.options import add_options, open_outputs

if TYPE_CHECKING:
    from simulators.studies.sizing import Search

SOLVERS = ("given", "direct", "highs", "swarm", "descent", "exhaustive")


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("size", help="find the cheapest sizes under a limit on loss of supply")
    parser.add_argument("site", type=Path, help="the site file; its costs are scaled with each unit's size")
    parser.add_argument(
        "series", type=Path, nargs="?", help="a series or weather file; else a synthetic year"
    )
    parser.add_argument(
        "--max-lpsp", type=_share, default=0.01, help="the limit, such as 0.01 or 1%% (the default)"
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="UNIT[=FIRST:LAST:STEP]",
        help="size this unit, in kW, kWh or kg; by default all that have a capital cost",
    )
    parser.add_argument("--solver", action="append", default=[], choices=SOLVERS, help="run only these")
    parser.add_argument("--autonomy-days", type=positive, default=2, help="for the direct method (2)")
    parser.add_argument("--strategy", help="use this strategy instead of the site file's")
    parser.add_argument(
        "--out", type=Path, metavar="OUT.toml", help="write the site file with the best sizes"
    )
    add_options(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from simulators.studies import report, summary
    from simulators.studies.case import load_case
    from simulators.studies.resizing import resized
    from simulators.studies.sizing import Search, make_space, size
    from simulators.studies.sizing.result import figures_of_search, site_file
    from simulators.studies.study import study
    from simulators.studies.workers import workers

    case = load_case(args.site, args.series, args.weather, args.seed).under(args.strategy)
    space = make_space(case, args.vary)
    with ExitStack() as stack:
        page, out = open_outputs(stack, [args.report, args.out], [args.site, args.series, args.weather])
        pool = stack.enter_context(workers(args.workers, args.dask))
        search = Search(case, space, args.max_lpsp, pool, args.autonomy_days, on_progress=_tell)
        size(search, args.solver)
        result = study(resized(case, space.sizes(search.best.design)))
        sizing = figures_of_search(search, result.figures)
        if page:
            page.write(report.of_sizing(sizing, result))
        if out:
            out.write(site_file(search, args.out))
    sizes, *how = summary.of_sizing(sizing)
    tables, notes = [sizes, summary.headline(result.figures), *how], sizing["notes"] + result.figures["notes"]
    print(json.dumps(sizing, indent=2) if args.json else summary.as_text(sizing["verdict"], tables, notes))
    if args.json and not sizing["feasible"]:
        print(sizing["verdict"], file=sys.stderr)
    return 0 if sizing["feasible"] else 1


def _tell(solver: str, search: "Search") -> None:
    best = f"the best costs {search.best.npc:,.0f} and loses {search.best.lpsp:.2%}"
    print(f"{solver}: after backtest {len(search.trials):,}, {best}", file=sys.stderr)


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1.0
    if not 0 <= share < 1:
        raise ArgumentTypeError(
            f"should be a share below 1 or a percentage, such as 0.01 or 1%, not {text!r}"
        )
    return share
