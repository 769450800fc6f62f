"""A simulated plant, served as real Modbus servers and MQTT clients through the site's own profiles."""

from simulators.devices.servers import DeviceServers
from simulators.devices.twin import Equipment

__all__ = ["DeviceServers", "Equipment"]
