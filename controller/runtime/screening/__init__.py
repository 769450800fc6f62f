"""Keeps readings that cannot be true away from dispatch and from the record."""
