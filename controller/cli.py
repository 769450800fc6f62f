"""The `microgrid` program."""

from collections.abc import Sequence

from controller.commands import check, probe, run
from controller.console import run_program

COMMANDS = (check, run, probe)


def main(argv: Sequence[str] | None = None) -> int:
    return run_program("microgrid", "Control a microgrid, and look back on what it did.", COMMANDS, argv)
