"""Tells each cycle's outcome to the API, the history and the log."""
