"""`microgrid-sim study`: what a design delivers in a year, and what it costs over its life."""

import json
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from controller.console import Subparsers
from simulators.studies.options import add_options, open_outputs


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("study", help="cost a design over its life, on a real or synthetic year")
    parser.add_argument("site", type=Path, help="the site file")
    parser.add_argument(
        "series", type=Path, nargs="?", help="a series or weather file; else a synthetic year"
    )
    parser.add_argument("--strategy", help="use this strategy instead of the site file's")
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="study again for each value of a key, as in economics.years=15,20 or pv=50%%,150%%",
    )
    parser.add_argument("--trace", type=Path, metavar="OUT.csv", help="write what each unit did in each step")
    parser.add_argument("--save-series", type=Path, metavar="OUT.csv", help="write the year that was studied")
    add_options(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from simulators.backtest import Trace
    from simulators.studies import report, summary
    from simulators.studies.case import load_case
    from simulators.studies.study import study
    from simulators.studies.sweep import plan_sweep, run_sweeps
    from simulators.studies.workers import workers

    case = load_case(args.site, args.series, args.weather, args.seed).under(args.strategy)
    series = case.series
    sweeps = [plan_sweep(case, text) for text in args.sweep]
    with ExitStack() as stack:
        outputs, inputs = [args.report, args.trace, args.save_series], [args.site, args.series, args.weather]
        page, trace, saved = open_outputs(stack, outputs, inputs)
        result = study(case, progress=True)
        if sweeps:
            pool = stack.enter_context(workers(args.workers, args.dask))
            result.figures["sensitivity"] = run_sweeps(sweeps, pool)
        if page:
            page.write(report.of_study(result))
        if trace:
            result.trace.write_csv(trace)
        if saved:
            Trace(series.times_s, series.step_s, case.series_to_save(), {}).write_csv(saved)
    figures = result.figures
    title = f"{figures['site']} under {figures['strategy']}"
    text = summary.as_text(title, summary.of_study(figures), figures["notes"])
    print(json.dumps(figures, indent=2) if args.json else text)
    return 0
