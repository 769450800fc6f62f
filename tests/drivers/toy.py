"""A whole transport in one module. Its devices are the dictionaries in `HOSTS`."""

import time
from functools import cached_property
from typing import ClassVar, Literal

from pydantic import Field

from drivers.bridge import Bridge
from drivers.channel import Channel
from drivers.endpoint import network_endpoint
from drivers.format import BaseProfile, BaseStep, Read, Write
from drivers.probe import Unreachable, probe_settings, report_of
from drivers.steering import Steering
from drivers.transport import Transport

HOSTS = {}


class ToyRead(Read):
    key: str


class ToyStep(BaseStep):
    key: str
    value: float = 0

    @cached_property
    def registers(self):
        return (self.key,)


class ToyWrite(Write):
    key: str
    take: tuple[ToyStep, ...] = ()
    hand_back: tuple[ToyStep, ...] = ()

    @property
    def own_steps(self):
        return (ToyStep(key=self.key),)


class ToyProfile(BaseProfile):
    protocol: Literal["toy"]
    read: dict[str, ToyRead] = Field(default_factory=dict)
    write: dict[str, ToyWrite] = Field(default_factory=dict)


class ToySteering(Steering):
    default_refresh_s = 10.0

    def push(self, memory, now):
        for name, command in self.commands.items():
            rule, control = command.rule, command.control
            in_effect = {step: memory[step.key] == step.value for step in rule.take + rule.hand_back}
            if command.control_due(now) and control.hand_back_due:
                steps = self.to_hand_back(name, in_effect[rule.hand_back[0]], now)
                memory.update({step.key: step.value for step in steps})
            elif command.control_due(now):
                memory.update({step.key: step.value for step in self.to_take(name, in_effect, now)})
                control.took()
            if command.due:
                memory[rule.key] = rule.to_raw(command.wanted, self.channel.rated_kw)
                command.mark_sent(command.wanted, now)


class ToyChannel(Channel):
    default_max_age_s = 5.0

    def __init__(self, device, settings):
        super().__init__(device, settings, device.link.endpoint.address)
        self.configure(device.profile.read)
        self.steering = ToySteering(self)
        self.steering.configure(device.profile.write)

    def read(self, memory):
        for name, point in self.reads.items():
            self.samples[name] = point.meaning(memory[point.key], self.rated_kw), time.monotonic()


class ToyBridge(Bridge):
    def __init__(self, devices, settings):
        self.channels = [ToyChannel(device, settings) for device in devices]
        self._memory = HOSTS[devices[0].link.endpoint.host]

    async def start(self):
        self._memory["connections"] += 1

    def poll(self, on_done):
        for channel in self.channels:
            channel.read(self._memory)
        return False

    def send(self, channel, now, urgent):
        channel.steering.push(self._memory, now)

    def flush(self, now):
        for channel in self.channels:
            channel.steering.push(self._memory, now)
        return any(channel.steering.pending for channel in self.channels)

    async def close(self):
        self._memory["connections"] -= 1


class Toy(Transport):
    name = "toy"
    schemes: ClassVar = {"toy": frozenset({"username"})}
    example_url = "toy://box"

    def parse_url(self, scheme, rest):
        return network_endpoint(self.name, scheme, rest, default_port=7)

    def profile_format(self):
        return ToyProfile

    def connection_key(self, link):
        return link.endpoint.host

    def bridge(self, devices, settings):
        return ToyBridge(devices, settings)

    async def probe(self, device, wait_s):
        if (host := device.link.endpoint.host) not in HOSTS:
            raise Unreachable(f"{host} is not there")
        channel = ToyChannel(device, probe_settings())
        channel.read(HOSTS[host])
        return report_of(channel)
