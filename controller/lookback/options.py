"""The arguments that the commands for looking back share. Nothing heavy is imported until one runs."""

import sys
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.lookback.record import Record

TIMES = "such as 03:12 or 2026-03-04T03:12, in the site's time zone"


def add_record(parser: ArgumentParser) -> None:
    parser.add_argument("site", type=Path, nargs="?", help="the site file; not needed with --state-dir")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="the controller's state folder")


def add_range(parser: ArgumentParser, start: str) -> None:
    parser.add_argument("--from", dest="start", metavar="TIME", help=f"{TIMES} (default: {start})")
    parser.add_argument("--to", dest="end", metavar="TIME", help="(default: the end of the record)")


def open_record(args: Namespace) -> "Record":
    from controller.lookback.record import Record
    from controller.runtime.state.folder import default_state_dir
    from controller.site import load_site

    if args.site:
        site = load_site(args.site)
        return Record(args.state_dir or default_state_dir(site), site)
    if args.state_dir:
        return Record(args.state_dir)
    raise InputError("", "", "name the site file, or the controller's --state-dir")


def time_of(record: "Record", flag: str, text: str) -> float:
    from controller.lookback.words import moment_s

    try:
        return moment_s(text, record.site().site.zone, time.time())
    except ValueError as error:
        raise InputError(flag, "", str(error)) from None


def range_of(record: "Record", args: Namespace) -> tuple[float, float]:
    """The part of the range that was asked for in which something was recorded."""
    start_s = time_of(record, "--from", args.start) if args.start else None
    end_s = time_of(record, "--to", args.end) if args.end else None
    if start_s is not None and end_s is not None and start_s >= end_s:
        raise InputError("--to", "", "should be later than --from")
    return record.extent_s(start_s, end_s)


def warn_of_damage(record: "Record", start_s: float, end_s: float) -> None:
    """Call it after reading, which is when damage is met."""
    for loss in record.archive.damage(start_s, end_s):
        print(f"warning: {record.state_dir}: {loss}", file=sys.stderr)
