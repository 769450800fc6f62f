"""Finds what an operator should know, and keeps the book of alarms."""
