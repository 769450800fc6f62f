"""Sends what is wanted of one Modbus device, and reads it back."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

from drivers.channel import Channel
from drivers.commands import CHECK_S, Command, Switch
from drivers.control import TRIES, InEffect, Stage
from drivers.format import BaseStep
from drivers.modbus.format import ModbusProfile, ModbusWrite, Step
from drivers.modbus.line import Busy, NoAnswer, Refused
from drivers.modbus.saturation import Saturation
from drivers.modbus.writer import Writer
from drivers.steering import Steering

_BUSY_TRIES = 10  # a busy device has refused nothing, and its answer costs the line little


class ModbusSteering(Steering):
    """Its coroutines raise `NoAnswer`, and the bus decides what follows."""

    default_refresh_s = 15.0

    def __init__(self, channel: Channel, writer: Writer, saturation: Saturation) -> None:
        super().__init__(channel)
        self._writer, self._saturation = writer, saturation
        self.failing = False  # the device refuses every read, perhaps only for a moment
        self._profile: ModbusProfile | None = None
        self._rules: Mapping[str, ModbusWrite] = {}
        self._beats_at: list[float] = []
        self._readable: set[str] = set()  # written points that have read back as something but blank
        self._failed_writes: Counter[str] = Counter()
        self._refused_timers: set[str] = set()
        self._remaining_steps: dict[
            str, Sequence[BaseStep]
        ] = {}  # the rest of a hand-back that has been begun
        self.repeating_command = (
            False  # the shutdown set-point is being sent again, after the timer was disarmed
        )

    def use(self, profile: ModbusProfile, write: Mapping[str, ModbusWrite]) -> None:
        self.configure(write)
        self._rules = write
        if profile is not self._profile:
            self._profile, self._writer.function = profile, profile.write_function
            self._beats_at = [0.0] * len(profile.heartbeat)

    def reset(self) -> None:
        self._writer.forget_refusals()
        self._failed_writes.clear()
        self.forget()

    def note_timer(self, name: str, fault: str) -> None:
        if any(step.sets_timer and self._writer.lacks(step) for step in self._rules[name].steps):
            fault = "is not implemented"
        elif name in self._refused_timers:
            fault = "is refused"
        super().note_timer(name, fault)

    def has_work(self, now: float) -> bool:
        for name, command in self.commands.items():
            if command.due or command.to_disarm:
                return True
            if self._read_back_due(name, command, now) or command.control_due(now):
                return True
        return bool(self._beats_at) and min(self._beats_at) <= now and self._in_control

    async def push(self) -> None:
        """Check what the device holds, then send what is due.

        At shutdown, checks that can wait are skipped. It then returns after the most important write, so
        that the other devices on the line get theirs first.
        """
        if self.channel.wrong_device or not self._profile:
            return
        for name, command in self.commands.items():
            if self._read_back_due(name, command, time.monotonic()):
                await self._read_back(name, command)
            control = command.control
            if command.control_due(time.monotonic()) and (self.shutting_down or not self.failing):
                if control.hand_back_due:
                    await self._send_hand_back(name, command)
                elif not (self.shutting_down and control.checked):
                    await self._take(name, command)
            if command.due and command.wanted is not None and control.prepared:
                await self._send(name, command, command.wanted)
            elif command.to_disarm and command.wanted is not None:
                await self._disarm(name, command, command.wanted)
        for index, beat in enumerate(self._profile.heartbeat):
            if (now := time.monotonic()) >= self._beats_at[index] and self._in_control:
                what = "the heartbeat" if index == 0 else f"heartbeat {index + 1}"
                if await self._attempt(what, [beat], 0.0, 0.0) is not None:
                    self._beats_at[index] = now + beat.every_s - self.channel.settings.interval_s / 2

    @property
    def _in_control(self) -> bool:
        """A heartbeat would keep a device under control that has been handed back."""
        if any(command.wanted is not None for command in self.commands.values()):
            return True
        return bool(self._setpoints) and not any(rule.hand_back for rule in self._rules.values())

    async def _in_effect(self, steps: Iterable[BaseStep], rule: ModbusWrite) -> InEffect:
        revert_s, now = self.revert_s(rule) or 0.0, time.monotonic()
        return {step: await self._writer.holds(cast(Step, step), revert_s, now) for step in steps}

    async def _take(self, name: str, command: Command) -> None:
        rule, control = self._rules[name], command.control
        in_effect = await self._in_effect(rule.watched if control.checked else rule.take, rule)
        if (value := command.wanted) is None:  # released while the steps were read
            return
        for step in self.to_take(name, in_effect, time.monotonic()):
            control.trying(step, time.monotonic())
            taken = await self._attempt(name, [cast(Step, step)], value, self.revert_s(rule) or 0.0)
            if not taken:
                control.forget()
                command.due &= taken is None
                return
            control.wrote(step)
        control.took()

    async def _send(self, name: str, command: Command, value: float) -> None:
        rule, now = self._rules[name], time.monotonic()
        set_up_at = command.set_up_at
        set_up = set_up_at is None or (now - set_up_at >= command.refresh_s and not self.shutting_down)
        steps = (rule.setup if set_up else ()) + rule.sequence(value)
        if (taken := await self._attempt(name, steps, value, self.revert_s(rule) or 0.0)) is None:
            return
        command.mark_sent(value, now, taken)
        command.to_disarm = self.shutting_down and rule.sets_timer and taken and value == command.wanted
        if taken and set_up:
            command.set_up_at = now
        if taken and not self.shutting_down:
            await self._saturation.check_setpoint(name, value, steps, reread=set_up)
        if isinstance(command, Switch) and self._reads_back(rule, now):  # before it has had time to trip
            await self._read_back(name, command)

    async def _disarm(self, name: str, command: Command, value: float) -> None:
        """Switch the revert timer off. It stays armed until the shutdown set-point has been accepted."""
        rule, now = self._rules[name], time.monotonic()
        timers = [step for step in rule.take + rule.setup + rule.sequence(value) if step.sets_timer]
        timers = [step for step in timers if not await self._can_skip(step, now)]
        if account := self.budget.spent(timers, writes=2):  # the next start must be able to arm it
            message = f"{account.name} has had its writes to flash, so the revert timer will end {name}"
            self.channel.drop("write_budget", name)
            self.channel.report("write_budget", message, name)
            command.to_disarm, self._will_revert = False, True
            return
        armed = name not in self._refused_timers
        taken = await self._attempt(name, timers, value, 0.0)
        self._will_revert |= armed and name in self._refused_timers
        command.to_disarm &= taken is None
        tripped = isinstance(command, Switch) and command.read_back is False and value == command.on
        if taken and timers and not tripped:  # some devices take up their timer only with a command
            self.repeating_command = True
            try:
                await self._attempt(name, rule.sequence(value), value, 0.0)
            finally:
                self.repeating_command = False

    async def _can_skip(self, step: Step, now: float) -> bool:
        """Whether a step that ends control would wear the device for nothing, or is not implemented."""
        if self.budget.stores(step) and await self._writer.holds(step, 0.0, now):
            return True
        return not await self._writer.implemented([step], now)

    async def _send_hand_back(self, name: str, command: Command) -> None:
        """The step that ends control goes first. A refused step does not stop the later ones."""
        control, first = command.control, self._rules[name].hand_back[0]
        uncertain = refused = False
        if not ((steps := self._remaining_steps.pop(name, ())) and control.stage is Stage.RETURNING):
            free = False if control.surely_taken else await self._writer.holds(first, 0.0, time.monotonic())
            if not control.hand_back_due:  # a new set-point came meanwhile
                return
            # A device that lacks these registers, and was not taken in this run, has nothing to hand back.
            uncertain = control.stage is Stage.UNKNOWN and free is None
            steps = self.to_hand_back(name, free, time.monotonic())
        for step in cast(Sequence[Step], steps):
            if step is not first and await self._can_skip(step, time.monotonic()):
                continue
            self.budget.spend([step])
            try:
                await self._writer.send([step], 0.0, self.channel.rated_kw, 0.0)
            except Refused:
                refused = True
            if self.shutting_down and step is first and steps[1:] and not (uncertain or refused):
                self._remaining_steps[name] = steps[1:]
                return
        if steps and (uncertain or not refused):
            control.delivered()

    async def _attempt(self, what: str, steps: Sequence[Step], value: float, revert_s: float) -> bool | None:
        """True if the device accepted the steps, None to retry in the next cycle, False to give up."""
        steps = await self._writer.implemented(steps, time.monotonic())
        self.budget.spend(steps)  # first, since a write that is not answered may have been stored
        try:
            skipped = await self._writer.send(steps, value, self.channel.rated_kw, revert_s)
        except (Refused, NoAnswer) as error:
            self._failed_writes[what] += not self.failing
            if self._failed_writes[what] < (_BUSY_TRIES if isinstance(error, Busy) else TRIES):
                if isinstance(error, NoAnswer):
                    raise
                return None
            # The device still answers reads, so an unanswered write counts as refused.
            refused = isinstance(error, Refused)
            message = f"refuses {what} ({error})" if refused else f"does not answer writes of {what}"
            self.channel.report("write_refused", message, what)
            return False
        self._failed_writes[what] = 0
        self.channel.clear("write_refused", what)
        if any(step.sets_timer for step in skipped):
            self._refused_timers.add(what)
            if revert_s:
                self.note_timer(what, "")
        elif any(step.sets_timer for step in steps):
            self._refused_timers.discard(what)
        return True

    def _reads_back(self, rule: ModbusWrite, now: float) -> bool:
        return rule.read_back and not rule.on and not self.failing and self._writer.may_read(rule.main, now)

    def _read_back_due(self, name: str, command: Command, now: float) -> bool:
        # A relay may have tripped since the last look, so it is read before it is refreshed.
        due = (now >= command.check_at and not self.shutting_down) or (
            command.due and isinstance(command, Switch)
        )
        due = due and command.sent is not None and command.wanted is not None
        return (due or (self.shows_relay and name == "connect")) and self._reads_back(self._rules[name], now)

    async def _read_back(self, name: str, command: Command) -> None:
        rule, rated_kw, now = self._rules[name], self.channel.rated_kw, time.monotonic()
        if judged := now >= command.check_at:
            command.check_at = now + CHECK_S
        try:
            words, factor = await self._writer.read(rule.main, now)
        except Refused:
            return
        raw = rule.unpack(words)
        if math.isfinite(raw) and set(words) not in ({0}, {0xFFFF}):
            self._readable.add(name)
        proven = name in self._readable  # a write-only register always reads blank
        seen = rule.to_value(raw * factor, rated_kw)
        if isinstance(command, Switch):
            if proven:
                self.note_read_back(name, command, seen, now)
            else:  # it may have tripped at once, so "on" is repeated only if a timer needs that
                command.read_back = False if command.sent == command.on and not command.timed else None
            command.review()
        if command.sent is None or not (judged and proven):
            return
        if raw == rule.unpack(rule.pack(rule.to_raw(command.sent, rated_kw) / factor)):
            seen = command.sent  # it may saturate
        one_count = abs(rule.to_value(factor, rated_kw) - rule.to_value(0, rated_kw))
        self.verify(name, seen, one_count / (100 if rule.is_float else 2), now)
