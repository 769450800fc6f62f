"""`microgrid-sim backtest`: step a site through a series, and say what it cost."""

import json
from argparse import Namespace
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from controller.console import Subparsers, output_file, time_argument
from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.site import Site
    from simulators.backtest import Ledger, Trace
    from simulators.series import Series

_LABELS = {"rules_cost": "Cost under load_following", "bound_cost": "Perfect-foresight bound"}


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("backtest", help="run a site through a series and price the result")
    parser.add_argument("site", type=Path, help="the site file")
    parser.add_argument("series", type=Path, help="a CSV of available power, demand and prices")
    parser.add_argument("--strategy", help="use this strategy instead of the site file's")
    parser.add_argument("--from", dest="start", metavar="TIME", help="start here; earlier rows are history")
    parser.add_argument("--trace", type=Path, metavar="OUT.csv", help="write what each unit did in each step")
    parser.add_argument(
        "--compare", action="store_true", help="also give the rules' cost and the perfect-foresight bound"
    )
    parser.add_argument("--json", action="store_true", help="print the totals as JSON")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from tqdm import tqdm

    from controller.series import format_time
    from controller.site import load_site
    from simulators.backtest import backtest, tally
    from simulators.series import load_series

    site = load_site(args.site)
    if args.strategy is not None:
        site = site.with_strategy(args.strategy)
    if (args.compare or site.control.follows_plan) and not find_spec("highspy"):
        raise InputError(args.site, "", "planning needs the package highspy, which is not installed")
    series = load_series(args.series, site)
    first_s, last_s = series.times_s[[0, -1]].tolist()
    from_s = first_s if args.start is None else time_argument("--from", args.start, site.site.zone)
    if not first_s <= from_s <= last_s:
        span = f"{format_time(first_s)} to {format_time(last_s)}"
        raise InputError(args.series, "--from", f"{args.start} is outside the series, which runs from {span}")

    steps = int((series.times_s >= from_s).sum())
    with output_file(args.trace, not_over=(args.site, args.series)) if args.trace else nullcontext() as file:
        with tqdm(total=steps, unit="step", leave=False, disable=None) as bar:  # only on a terminal
            trace = backtest(site, series, from_s=from_s, on_step=bar.update)
        if file:
            trace.write_csv(file)
    ledger = tally(site, trace)
    others = _yardsticks(site, series, from_s) if args.compare else {}
    if args.json:
        print(json.dumps(_totals(ledger, trace) | others, indent=2))
    else:
        print(_summary(site, ledger, trace, others))
    return 0


def _yardsticks(site: "Site", series: "Series", from_s: float) -> dict[str, float]:
    from simulators.backtest import backtest, tally
    from simulators.backtest.bound import bound

    rules = tally(site, backtest(site.with_strategy("load_following"), series, from_s=from_s))
    return {"rules_cost": rules.cost, "bound_cost": bound(site, series, from_s)}


def _totals(ledger: "Ledger", trace: "Trace") -> dict[str, object]:
    return {
        "cost": ledger.cost,
        "served_kwh": ledger.served_kwh,
        "unserved_kwh": ledger.unserved_kwh,
        "starts": sum(ledger.starts.values()),
        "curtailed_kwh": ledger.curtailed_kwh,
        "fuel_l": sum(ledger.fuel_l.values()),
        "steps": len(trace.times_s),
        "costs": ledger.costs,
    }


def _summary(site: "Site", ledger: "Ledger", trace: "Trace", others: dict[str, float]) -> str:
    from controller.series import format_time

    days = len(trace.times_s) * trace.step_s / 86_400
    rows = [("Cost", f"{ledger.cost:,.2f}", site.site.currency)]
    rows += [(f"  {cause}", f"{cost:,.2f}", "") for cause, cost in ledger.costs.items() if abs(cost) >= 0.005]
    rows += [(_LABELS[key], f"{cost:,.2f}", site.site.currency) for key, cost in others.items()]
    rows += [
        ("Served", f"{ledger.served_kwh:,.0f}", "kWh"),
        ("Unserved", f"{ledger.unserved_kwh:,.0f}", "kWh"),
    ]
    rows += [("Curtailed", f"{ledger.curtailed_kwh:,.0f}", "kWh"), ("", "", "")]
    for name, energy_kwh in ledger.energy_kwh.items():
        note = "kWh"
        if name in ledger.starts:
            note += f" in {ledger.running_h[name]:,.0f} h, {ledger.starts[name]:,} starts"
        if name in ledger.fuel_l:
            note += f", {ledger.fuel_l[name]:,.0f} l"
        rows.append((name, f"{energy_kwh:,.0f}", note))
    width = max(len(label) for label, _, _ in rows)
    span = f"{days:,.1f} days from {format_time(trace.times_s[0])}"
    title = f"{site.site.name} under {site.control.strategy}: {span}"
    return "\n".join(
        [title, "", *(f"{label:<{width}} {value:>14} {note}".rstrip() for label, value, note in rows)]
    )
