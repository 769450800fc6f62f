"""The controller's own MQTT topics."""

from pathlib import Path

from paho.mqtt.client import topic_matches_sub

from controller.site import Site
from drivers.device import Device
from drivers.errors import InputError
from drivers.mqtt.format import MqttProfile, fill

_ONE_LEVEL = str.maketrans({mark: f"%{ord(mark):X}" for mark in "%/+#"})


class Topics:
    def __init__(self, site: Site) -> None:
        given = site.mqtt.endpoint.prefix if site.mqtt else ""
        self.prefix = prefix = given or f"microgrid/{site.site.name.translate(_ONE_LEVEL)}"
        self.status, self.state, self.alarms = f"{prefix}/status", f"{prefix}/state", f"{prefix}/alarms"
        self.units = {name: f"{prefix}/units/{name.translate(_ONE_LEVEL)}" for name in site.units}


def refuse_shared_topics(site: Site, devices: list[Device], path: Path) -> None:
    """State on a device's topic would pass for a command or a reading, even in a dry run.

    One broker can go by several names, so the host does not count.
    """
    if not site.mqtt:
        return
    topics = Topics(site)
    own = {topics.status, topics.state, topics.alarms, *topics.units.values()}
    for device in devices:
        if isinstance(device.profile, MqttProfile):
            theirs = [fill(topic, device.names) for _, topic, _ in device.profile.topics()]
            for topic in filter(None, (*theirs, device.link.status_topic)):
                if topic in own or ("+" in topic and any(topic_matches_sub(topic, each) for each in own)):
                    cause = f"the topic {topic!r} is also {device.unit}'s; choose another prefix"
                    raise InputError(path, "mqtt.url", cause)
