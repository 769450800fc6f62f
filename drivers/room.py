"""Room that is kept in a folder, so that its small files can be replaced while the disk is full.

A spare is a preallocated file, which is overwritten in place. If it were deleted to make room, whatever
filled the disk would take that room first.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SPARE_BYTES = 128 * 1024
SPARE_PREFIX = ".spare-"
_SPARES = 6  # each file takes one for as long as the disk is full, and one more goes round

_rooms: dict[Path, "Room"] = {}


class Room:
    def __init__(self, folder: Path) -> None:
        self._spares = [folder / f"{SPARE_PREFIX}{number}" for number in range(1, _SPARES + 1)]
        self._lock = threading.Lock()
        self.unsaved: dict[str, str] = {}
        """The files whose last save failed, by name, each with the cause."""

    def refill(self) -> None:
        with self._lock:
            for spare in self._spares:
                with suppress(OSError):
                    if not _is_sound(spare):
                        _allocate(spare)

    def replace(self, path: Path, text: bytes) -> bool:
        """Replace the file by a spare, padded with spaces. False if there is none that the text fits."""
        with self._lock:
            spare = next(filter(_is_sound, self._spares), None)
            if spare is None or len(text) > SPARE_BYTES:
                return False
            with spare.open("r+b") as file:
                file.write(text.ljust(SPARE_BYTES))
                file.flush()
                os.fsync(file.fileno())
            free = next((name for name in self._spares if not name.exists()), None)
            if free and _is_sound(path):  # it was a spare itself, and becomes one again
                with suppress(OSError):
                    free.hardlink_to(path)
            spare.replace(path)
            flush(path.parent)  # before the old file is written over
            return True


@contextmanager
def keeping_room(folder: Path) -> Iterator[Room]:
    """While this lasts, `replace_whole` falls back on the folder's spares, and notes what it cannot save."""
    room = _rooms[folder] = Room(folder)
    room.refill()
    try:
        yield room
    finally:
        _rooms.pop(folder, None)


def room_for(path: Path) -> Room | None:
    return _rooms.get(path.parent)


def flush(path: Path) -> None:
    """Force a file, or the names in a folder, to the disk."""
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def _is_sound(spare: Path) -> bool:
    """With a second name, as after a crash in `replace`, it may be a file that is in use."""
    with suppress(OSError):
        found = spare.stat()
        return found.st_size == SPARE_BYTES and found.st_nlink == 1
    return False


def _allocate(spare: Path) -> None:
    spare.unlink(missing_ok=True)
    try:
        with spare.open("xb") as file:
            os.posix_fallocate(file.fileno(), 0, SPARE_BYTES)
    except OSError:
        spare.unlink(missing_ok=True)
        raise
