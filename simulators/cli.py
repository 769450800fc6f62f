"""The `microgrid-sim` program."""

from collections.abc import Sequence

from controller.console import run_program
from simulators.commands import backtest

COMMANDS = (backtest,)


def main(argv: Sequence[str] | None = None) -> int:
    return run_program("microgrid-sim", "Simulate, backtest and design microgrids.", COMMANDS, argv)
