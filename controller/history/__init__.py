"""The record: always SQLite in the state folder, and from there on to InfluxDB."""

from controller.history.archive import Archive
from controller.history.history import History
from controller.history.records import Cycle, CycleRecord, Event, Means, UnitMeans, UnitRecord

__all__ = ["Archive", "Cycle", "CycleRecord", "Event", "History", "Means", "UnitMeans", "UnitRecord"]
