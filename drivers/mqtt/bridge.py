"""The devices that share one connection to a broker."""

from collections.abc import Callable, Sequence

from drivers.bridge import Bridge
from drivers.channel import FleetSettings
from drivers.device import Device
from drivers.mqtt.channel import MqttChannel
from drivers.mqtt.connection import Connection


class MqttBridge(Bridge[MqttChannel]):
    def __init__(self, devices: Sequence[Device], settings: FleetSettings) -> None:
        link, origin = devices[0].link, devices[0].origin
        self.connection = Connection(link, origin, None if settings.read_only else link.status_topic)
        self.channels = [MqttChannel(device, settings, self.connection) for device in devices]

    async def start(self) -> None:
        self.connection.start()

    def poll(self, on_done: Callable[[], None]) -> bool:
        """The devices publish by themselves, so there is nothing to wait for."""
        self.connection.supervise()
        return False

    def send(self, channel: MqttChannel, now: float, urgent: bool) -> None:
        channel.steering.push(now)

    def flush(self, now: float) -> bool:
        for channel in self.channels:
            if channel.steering.pending:
                channel.receive(now)  # only a message from the device confirms a hand-back
                channel.steering.push(now)
        pending = self.connection.connected and any(each.steering.pending for each in self.channels)
        return pending or self.sending

    async def close(self) -> None:
        await self.connection.close()

    @property
    def sending(self) -> bool:
        return self.connection.sending
