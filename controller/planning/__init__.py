"""Forecasts, and the optimiser that turns them into a plan. Only `programme` imports highspy."""
