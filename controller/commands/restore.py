"""`microgrid restore`: put a backup into the state folder of a controller that is stopped."""

from argparse import Namespace
from pathlib import Path

from controller.console import Subparsers


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "restore", help="put a backup into the state folder; stop the controller first"
    )
    parser.add_argument("site", type=Path, help="the site file")
    parser.add_argument("backup", type=Path, help="a file that `backup` wrote")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="the controller's state folder")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from controller.history.backup import restore
    from controller.runtime.state.folder import default_state_dir
    from controller.site import load_site

    site = load_site(args.site)
    state_dir = args.state_dir or default_state_dir(site)
    replaced = restore(args.backup, site.site.name, state_dir)
    print(f"{args.backup} is restored to {state_dir}.")
    if replaced:
        print(f"What was there is now in {replaced}.")
    return 0
