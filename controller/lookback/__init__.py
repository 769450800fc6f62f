"""Looks back through the history: explains a moment, decides cycles again, and exports."""
