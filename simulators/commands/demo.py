"""`microgrid-sim demo`: a simulated village, a broker and the real controller, in one command."""

from argparse import Namespace

from controller.console import Subparsers, exit_on_sigterm, positive


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("demo", help="watch the controller run a simulated village")
    parser.add_argument("--duration-s", type=positive, metavar="N", help="stop after this long")
    parser.add_argument("--port", type=int, default=8080, help="the status page's port (default: 8080)")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    exit_on_sigterm()
    import asyncio

    from controller.app.logs import background_logging
    from simulators.demo.show import show

    with background_logging("%(message)s", stdout=True):
        asyncio.run(show(args.port, args.duration_s))
    return 0
