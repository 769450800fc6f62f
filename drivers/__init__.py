"""Talks to equipment, with one folder for each transport. Knows nothing of dispatch; profiles are data."""
