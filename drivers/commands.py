"""When a set-point is worth sending, and whether the device keeps it. No I/O."""

from collections import deque

from drivers.format import Write

TRIES = 3
SETTLE_S = 2.0  # a device may take this long to show what was written
CHECK_S = 5.0
TRUST_S = 30.0  # after a mismatch, it must agree for this long


class Command:
    """One written point of one device."""

    def __init__(self, rule: Write, refresh_s: float, deadband: float) -> None:
        self.rule, self.refresh_s, self.deadband = rule, refresh_s, deadband
        self.wanted: float | None = None
        self.due = False
        self.sent: float | None = None
        self.sent_at = self.changed_at = 0.0
        self.set_up_at: float | None = None
        self.check_at = 0.0
        self.mismatches = 0
        self._mismatch_at = 0.0
        self._replaced: deque[tuple[float, float]] = deque(maxlen=32)

    def want(self, value: float, now: float, protective: bool) -> None:
        self.wanted = value
        stale = not self.rule.flash and now - self.sent_at >= self.refresh_s
        self.due = stale or self._is_news(value, protective)

    def release(self) -> None:
        """The point is no longer steered."""
        self.wanted, self.due, self.mismatches = None, False, 0
        self.forget()

    def forget(self) -> None:
        """The device may have restarted, and then holds only what is in its flash."""
        if not self.rule.flash:
            self._send_again()

    def mark_sent(self, value: float, now: float) -> None:
        if value != self.sent:
            self.changed_at = now
        if self.sent is None:
            self.check_at = now + SETTLE_S
        else:
            self._replaced.append((self.sent, now))
        self.sent, self.sent_at = value, now
        self.due = self.wanted is not None and self.wanted != value

    def check(self, seen: float, resolution: float, now: float) -> bool:
        """Compare what the device holds with what it was sent. A mismatch is sent again."""
        assert self.sent is not None
        self.check_at = now + CHECK_S
        recent = [self.sent, *(value for value, until in self._replaced if now - until < SETTLE_S)]
        if any(abs(seen - value) <= max(resolution, abs(value) / 100) for value in recent):
            if now - self._mismatch_at >= TRUST_S:
                self.mismatches = 0
            return True
        self.mismatches += 1
        self._mismatch_at = now
        if self.mismatches < TRIES or not self.rule.flash:
            self._send_again()
        return False

    def _is_news(self, value: float, protective: bool) -> bool:
        """A change within the deadband waits, unless it is to zero or a protective cut."""
        if self.sent is None:
            return True
        if value == self.sent:
            return False
        cut = value == 0 or (protective and abs(value) < abs(self.sent))
        return cut or abs(value - self.sent) >= self.deadband

    def _send_again(self) -> None:
        self.sent = self.set_up_at = None
        self.due = self.wanted is not None
