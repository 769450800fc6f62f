"""What one receiver is still to be told. No I/O and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from controller.runtime.alarms.book import Alarm, Severity, shows_again_within_s

MAX_WAITING = 200

Key = tuple[str, str]


@dataclass(frozen=True)
class Notice:
    change: Literal["raised", "cleared"]
    unit: str
    code: str
    message: str
    severity: Severity
    time_s: float | None  # of the change itself, however late it is sent

    @property
    def key(self) -> Key:
        return self.unit, self.code


@dataclass
class Ledger:
    """It is stored as JSON, so a new field needs a default."""

    standing: list[Notice] = field(default_factory=list)  # alarms whose all-clear is still to come
    waiting: list[Notice] = field(default_factory=list)
    dropped: int = 0  # alarms that came and went unsent, since the last message


class Outbox:
    """It compares the alarms with what it has queued before, so a missed cycle loses no all-clear."""

    def __init__(
        self,
        ledger: Ledger,
        min_severity: Severity = "warning",
        clear_after_s: float = 0,
        *,
        restarted: bool = False,
    ) -> None:
        self.ledger, self._min_severity, self._clear_after_s = ledger, min_severity, clear_after_s
        self._inherited = {notice.key for notice in ledger.standing if restarted}
        self._gone: dict[Key, tuple[float, float | None]] = {}  # since when, on each clock
        self._taken = self._dropped_told = 0

    def note(self, alarms: Sequence[Alarm], clock_s: float, time_s: float | None) -> bool:
        """Take in the alarms that stand now, and say whether the ledger changed."""
        present = {(alarm.unit, alarm.code): alarm for alarm in alarms}
        standing = {notice.key: notice for notice in self.ledger.standing}
        self._inherited -= present.keys()
        self._gone = {key: self._gone.get(key, (clock_s, time_s)) for key in standing if key not in present}
        news = []
        for key, (gone_s, gone_time_s) in self._gone.items():
            # A crash may have cost the cycle an alarm that was sent. It gets time to find it again.
            patience_s = shows_again_within_s(standing[key].code) if key in self._inherited else 0
            if clock_s - gone_s >= max(patience_s, self._clear_after_s):
                news.append(replace(standing.pop(key), change="cleared", time_s=gone_time_s))
        for key, alarm in present.items():
            severe_enough = alarm.severity == "critical" or self._min_severity == "warning"
            if severe_enough and key not in standing:
                since_s = None if time_s is None else time_s + alarm.since_s - clock_s
                standing[key] = Notice("raised", *key, alarm.message, alarm.severity, since_s)
                news.append(standing[key])
        if news:
            self.ledger.standing = list(standing.values())
            self.ledger.waiting += news
            while len(self.ledger.waiting) > MAX_WAITING and self._drop_one():
                self.ledger.dropped += 1
        return bool(news)

    def take(self, most: int) -> tuple[list[Notice], int]:
        """The oldest notices, and how many alarms were dropped. They stay until `done`."""
        notices = self.ledger.waiting[:most]
        self._taken, self._dropped_told = len(notices), self.ledger.dropped
        return notices, self._dropped_told

    def done(self) -> None:
        del self.ledger.waiting[: self._taken]
        self.ledger.dropped -= self._dropped_told
        self._taken = self._dropped_told = 0

    def _drop_one(self) -> bool:
        """Drop an alarm together with its all-clear, so that neither arrives alone. Warnings go first."""
        waiting, raised_at = self.ledger.waiting, {}
        pairs = []
        for place, notice in enumerate(waiting[self._taken :], self._taken):
            if notice.change == "raised":
                raised_at[notice.key] = place
            elif notice.key in raised_at:
                pairs.append((notice.severity == "critical", raised_at.pop(notice.key), place))
        if pairs:
            _, raised, cleared = min(pairs)
            del waiting[cleared], waiting[raised]
        return bool(pairs)
