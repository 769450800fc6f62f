"""MQTT as the rest of the drivers see it."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from drivers.endpoint import Endpoint, network_endpoint
from drivers.transport import Transport

if TYPE_CHECKING:
    from drivers.bridge import Bridge
    from drivers.channel import FleetSettings
    from drivers.device import Device
    from drivers.format import BaseProfile
    from drivers.link import Link
    from drivers.probe import Report

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LINK_KEYS = frozenset(("username", "password_env", "password_file", "status_topic"))
_TLS_KEYS = frozenset(("ca_file", "cert_file", "key_file"))


class Mqtt(Transport):
    name = "mqtt"
    schemes: ClassVar[Mapping[str, frozenset[str]]] = {"mqtt": _LINK_KEYS, "mqtts": _LINK_KEYS | _TLS_KEYS}
    example_url = "mqtt://broker/prefix"

    def parse_url(self, scheme: str, rest: str) -> Endpoint:
        endpoint = network_endpoint(self.name, scheme, rest, _DEFAULT_PORTS[scheme])
        if re.search("[+#?]", endpoint.prefix):
            raise ValueError("the topic prefix may not hold +, # or ?")
        return endpoint

    def profile_format(self) -> "type[BaseProfile]":
        from drivers.mqtt.format import MqttProfile

        return MqttProfile

    def connection_key(self, link: "Link") -> Hashable:
        endpoint = link.endpoint
        return endpoint.scheme, endpoint.address, *(getattr(link, key) for key in _LINK_KEYS | _TLS_KEYS)

    def bridge(self, devices: "Sequence[Device]", settings: "FleetSettings") -> "Bridge[Any]":
        from drivers.mqtt.bridge import MqttBridge

        return MqttBridge(devices, settings)

    async def probe(self, device: "Device", wait_s: float) -> "Report":
        from drivers.mqtt.probe import probe

        return await probe(device, wait_s)


TRANSPORT = Mqtt()
