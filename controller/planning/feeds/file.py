"""A CSV file that some other program keeps up to date."""

from pathlib import Path

from controller.planning.feeds.source import Source, feed_columns, time_series_of
from controller.planning.timeseries import TimeSeriesByColumn
from controller.series import read_sheet
from controller.site import Site
from drivers.errors import InputError


class FileSource(Source):
    def __init__(self, site: Site, path: Path) -> None:
        self._site, self._path = site, path
        self._seen: tuple[int, int, int] | None = None

    def poll(self) -> TimeSeriesByColumn:
        try:
            status = self._path.stat()
        except (OSError, ValueError) as error:
            self._seen = None
            self.problem = f"{self._path} cannot be read: {getattr(error, 'strerror', error)}"
            return {}
        if (seen := (status.st_ctime_ns, status.st_size, status.st_ino)) == self._seen:
            return {}
        self._seen = seen
        try:
            time_series, self.problem = read_feed(self._site, self._path), ""
        except InputError as error:
            time_series, self.problem = {}, str(error)
        return time_series


def read_feed(site: Site, path: Path) -> TimeSeriesByColumn:
    sheet, names = read_sheet(path, site.site.zone, gaps=True), feed_columns(site)
    columns = {name: sheet.numbers(heading, blanks=True) for name in names if (heading := sheet.find(name))}
    if not columns:
        raise InputError(path, f"line {sheet.header_line}", f"has none of the columns {', '.join(names)}")
    return time_series_of(sheet.times_s, columns)
