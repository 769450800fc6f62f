"""Reads one Modbus device through its profile."""

import math
import time
from collections.abc import Mapping

from drivers.channel import Channel, Setting
from drivers.device import Device
from drivers.modbus.blocks import plan_blocks
from drivers.modbus.discovery import Discovery, NoVariant
from drivers.modbus.format import ModbusProfile, ModbusRead, ModbusWrite
from drivers.modbus.line import Line
from drivers.modbus.reader import Reader
from drivers.modbus.saturation import Saturation
from drivers.modbus.steering import ModbusSteering
from drivers.modbus.writer import Writer

_PATIENT_EVERY = 8  # tries; a patient search for SunSpec can hold the line for three time-outs


class ModbusChannel(Channel):
    """Its coroutines raise `NoAnswer`, and the bus decides what follows."""

    default_max_age_s = 5.0
    steering: ModbusSteering

    def __init__(self, device: Device, setting: Setting, line: Line) -> None:
        super().__init__(device, setting, f"{line.endpoint.address} unit {device.unit_id}")
        assert isinstance(device.profile, ModbusProfile)
        self.profile, self.line, self.unit_id = device.profile, line, device.unit_id
        self.failures = 0
        self.retry_at = 0.0
        self.patience_s = self.max_age_s  # a failure that is over sooner changes nothing
        which = int(device.names.get("device", 0)) if self.profile.models else 0
        variants = [each for each in device.variants if isinstance(each, ModbusProfile)]
        self.discovery = Discovery(line, self.unit_id, variants or [self.profile], which)
        self._fixed = self._laid_out = not (self.profile.models or device.variants)
        self._reader = Reader(line, self.unit_id)
        self._answered_at = -math.inf
        self._expected: dict[str, float] = {}
        self._connection = 0  # the line's count of them, at the last reading
        writer = Writer(line, self.unit_id, self.profile.write_function)
        self.saturation = Saturation(self, writer)
        self.steering = ModbusSteering(self, writer, self.saturation)
        if self._laid_out:
            self._use(self.profile.read, self.profile.write)

    def answered_lately(self, now: float) -> bool:
        return now - self._answered_at <= self.patience_s

    def start_afresh(self) -> None:
        """After an absence, nothing that was learnt of the device or sent to it is relied on."""
        self._laid_out = self._fixed
        self._reader.forget_refusals()
        self.steering.start_afresh()

    async def read(self) -> None:
        if not self._laid_out:
            try:
                await self.discover(patient=self.failures % _PATIENT_EVERY == 2)
            except NoVariant as said:
                self._distrust(f"no variant is for {said}")
                return
        poll = await self._reader.read(self.rated_kw, self.patience_s)
        self.samples |= poll.samples
        self.steering.failing = not (poll.answered or poll.settled)
        if poll.answered:
            self._answered_at = time.monotonic()
            self.clear("refused")
        elif poll.settled and (refusal := next(iter(poll.refused.values()), None)):
            self.report("refused", f"refuses every read ({refusal}); check the profile and unit_id")
            self.start_afresh()
        self.saturation.check_reading(poll)
        if self._expected or self.distrusted:
            self._check_identity()
        self.steering.heed(time.monotonic())
        if self._connection != self.line.connections:
            self._connection = self.line.connections
            self.steering.forget()

    async def discover(self, patient: bool) -> None:
        if found := await self.discovery.run(patient, self.rated_kw, self.patience_s, time.monotonic()):
            self.profile, layout = found
            self.rated_kw = layout.rated_kw or self.device.rated_kw or 0.0
            write = {
                name: rule
                for name, rule in layout.write.items()
                if self.rated_kw or not rule.percent_of_rating
            }
            if self.distrusted:
                self.samples.clear()  # they came from the wrong registers
            self._use(layout.read, write)
        self._laid_out = True

    def _use(self, read: Mapping[str, ModbusRead], write: Mapping[str, ModbusWrite]) -> None:
        self.adopt(read)
        self.steering.use(self.profile, write)
        blocks = plan_blocks(read, self.profile.max_words, self.profile.max_gap)
        self._reader.plan(blocks, self.saturation.watch(read, write))
        self._expected = {name: point.expect for name, point in read.items() if point.expect is not None}

    def _check_identity(self) -> None:
        for name, expected in self._expected.items():
            seen, _ = self.samples.get(name, (None, 0.0))
            if seen is not None and not math.isclose(seen, expected, rel_tol=1e-6):
                self._distrust(f"{name} is {seen:g}, not {expected:g}")
                return
        self.distrusted = False
        self.clear("wrong_device")

    def _distrust(self, cause: str) -> None:
        self.report("wrong_device", f"does not fit its profile: {cause}")
        self.distrusted = True
        self.start_afresh()
