"""Runs the cycle in real time, against real devices."""
