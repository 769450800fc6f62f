"""`microgrid explain`: what the controller read and decided at one time, and why."""

from argparse import Namespace

from controller.console import Subparsers
from controller.lookback import options


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("explain", help="tell what was read and decided at a time, and why")
    options.add_record(parser)
    parser.add_argument("--at", default="now", metavar="TIME", help=f"{options.TIMES} (default: now)")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from controller.lookback.explain import explain

    record = options.open_record(args)
    print(explain(record, options.time_of(record, "--at", args.at)))
    return 0
