"""Finds the cheapest plan over the scenarios. Only `programme` imports highspy."""
