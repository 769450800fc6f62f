"""An MQTT broker inside the process, so that the demo needs no system package."""

import asyncio
import logging
import socket
import warnings
from contextlib import suppress
from typing import Any

from drivers.errors import InputError
from simulators.devices.local import cause_of, is_loopback


class EmbeddedBroker:
    """It lets anyone in, so it listens on this machine only."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._broker: Any = None

    async def start(self) -> None:
        address = f"{self._host}:{self._port}"
        if not is_loopback(self._host):
            raise InputError(address, "", "the embedded broker listens only on 127.0.0.1")
        try:
            socket.create_server((self._host, self._port)).close()
        except OSError as error:
            raise InputError(address, "", f"the broker cannot listen: {cause_of(error)}") from None
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from amqtt.broker import Broker
            from amqtt.contexts import BrokerConfig, ListenerConfig

            plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
            self._broker = Broker(
                BrokerConfig(listeners={"default": ListenerConfig(bind=address)}, plugins=plugins)
            )
            await self._broker.start()

    async def close(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            with suppress(TimeoutError):
                await asyncio.wait_for(broker.shutdown(), 2)
