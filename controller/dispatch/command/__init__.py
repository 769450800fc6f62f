"""Turns the settled allocation into set-points, each with its reason."""
