"""Economics, sizing, comparison and reports, all on top of the backtest."""
