"""Reads a CSV of values in time, as people and spreadsheets really save it."""

from controller.series.sheet import Sheet, read_sheet, text_cell
from controller.series.times import format_time, parse_time

__all__ = ["Sheet", "format_time", "parse_time", "read_sheet", "text_cell"]
