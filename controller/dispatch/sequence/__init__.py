"""Starts and stops machines in real time."""
