"""The arguments that `study`, `size` and `compare` share."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from controller.console import output_file
from drivers.errors import InputError


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--weather", type=Path, metavar="FILE", help="a PVGIS, NASA POWER, EPW or TMY3 file")
    parser.add_argument("--seed", type=_at_least(0), default=0, help="for synthetic years and the swarm")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write a report with charts")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_at_least(1), metavar="N", help="processes; by default one a core")
    where.add_argument("--dask", metavar="ADDRESS", help="run backtests on this Dask scheduler's cluster")


def open_outputs(
    stack: ExitStack, paths: list[Path | None], inputs: list[Path | None]
) -> list[TextIO | None]:
    """Before the work, so that a path that cannot be written wastes none."""
    named = [path.resolve() for path in paths if path]
    if twice := next((path for path in named if named.count(path) > 1), None):
        raise InputError(twice, "", "is named for two outputs")
    not_over = [path for path in inputs if path]
    return [stack.enter_context(output_file(path, not_over=not_over)) if path else None for path in paths]


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isascii() and text.isdigit() and int(text) >= least):
            raise argparse.ArgumentTypeError(f"should be a whole number from {least} up, not {text!r}")
        return int(text)

    return whole_number
