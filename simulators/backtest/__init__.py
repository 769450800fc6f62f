"""The plant and `decide`, stepped through a series."""

from simulators.backtest.ledger import Ledger, tally
from simulators.backtest.run import backtest
from simulators.backtest.trace import Trace

__all__ = ["Ledger", "Trace", "backtest", "tally"]
