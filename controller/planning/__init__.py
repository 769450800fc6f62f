"""Forecasts, and the optimiser that turns them into a plan."""
