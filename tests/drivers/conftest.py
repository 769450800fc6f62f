from types import SimpleNamespace

import pytest

from tests.mosquitto import Mosquitto


@pytest.fixture
def clock(monkeypatch):
    """The drivers' time, which moves only when a test moves it. Sockets keep the real one."""
    fake = SimpleNamespace(now=1000.0)
    fake.monotonic = lambda: fake.now
    fake.time = lambda: 1_800_000_000 + fake.now
    modbus, mqtt = ("modbus.bus", "modbus.channel", "modbus.reader"), ("mqtt.channel", "mqtt.connection")
    for module in ("fleet", "budget", *modbus, *mqtt):
        monkeypatch.setattr(f"drivers.{module}.time", fake)
    return fake


@pytest.fixture
def broker():
    with Mosquitto() as broker:
        yield broker
