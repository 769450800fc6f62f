"""Puts the parts together. Only commands import it."""
