"""What the fleet needs of one connection and the devices on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from drivers.channel import Channel

C = TypeVar("C", bound=Channel)


class Bridge(ABC, Generic[C]):
    """Only `start` and `close` may wait. A device's failure is reported on its channel, and never raised."""

    channels: Sequence[C]
    """One for each device."""
    pause_s = 0.0
    """The wait that the connection needs between a reply and the next request."""

    @abstractmethod
    async def start(self) -> None:
        """Begin to connect or to listen. Do not wait for any device."""

    @abstractmethod
    def poll(self, on_done: Callable[[], None]) -> bool:
        """Begin this cycle's reads. If it returns True, the fleet waits for one call of `on_done`."""

    @abstractmethod
    def send(self, channel: C, now: float, urgent: bool) -> None:
        """Send or queue what the channel's steering has due. Called for each channel in each cycle."""

    @abstractmethod
    def flush(self, now: float) -> bool:
        """Send what is still due, and return whether anything is worth waiting for."""

    @abstractmethod
    async def close(self) -> None: ...

    def prepare_shutdown(self) -> None:
        """Shutdown set-points follow, so drop any work that would delay them."""

    def made_progress(self) -> bool:
        """Whether a reply since the last call has moved pending writes on, which earns them more time."""
        return False

    @property
    def sending(self) -> bool:
        """Whether a write that counts as sent is still in a buffer."""
        return False
