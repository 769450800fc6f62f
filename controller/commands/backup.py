"""`microgrid backup`: the state folder as one checked file."""

import signal
import sys
from argparse import Namespace
from pathlib import Path

from controller.console import Subparsers
from drivers.errors import InputError


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("backup", help="copy the state folder to one file, even while it runs")
    parser.add_argument("site", type=Path, help="the site file")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="the controller's state folder")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT.zip", help="the file to write"
    )
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from controller.history.backup import back_up
    from controller.runtime.state.folder import default_state_dir
    from controller.site import load_site

    site = load_site(args.site)
    if args.output.resolve() == args.site.resolve():
        raise InputError(args.output, "", "is also an input of this command; write to another file")
    state_dir = args.state_dir or default_state_dir(site)
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its large draft is removed
    try:
        written, flaws = back_up(state_dir, site.site.name, args.output)
    finally:
        signal.signal(signal.SIGTERM, usual)
    for flaw in flaws:
        print(f"warning: {flaw}", file=sys.stderr)
    where = f"{written} ({written.stat().st_size / 1e6:,.1f} MB)"
    if not flaws:
        print(f"{state_dir} is backed up to {where}, and checked.")
        return 0
    print(f"{state_dir} is not sound. What it holds is in {where}.")
    if written != args.output:
        print(f"{args.output} is left as it was.")
    return 1
