"""The `microgrid-sim` program."""

from collections.abc import Sequence

from controller.console import run_program
from simulators.commands import backtest, campaign, compare, demo, serve, size, study

COMMANDS = (
    demo,
    serve,
    backtest,
    study,
    size,
    compare,
    campaign,
)


def main(argv: Sequence[str] | None = None) -> int:
    return run_program("microgrid-sim", "Simulate, backtest and design microgrids.", COMMANDS, argv)
