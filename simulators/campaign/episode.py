"""One episode: a random plant, its weather and its faults, all from one seed."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from controller.site import Site
from simulators.campaign.blame import Moment, excuse, observe
from simulators.campaign.breaches import CODES, BreachJudge
from simulators.campaign.faults import Fault, random_faults
from simulators.campaign.limits import TimerWatch, broken_limits
from simulators.campaign.plants import random_site
from simulators.campaign.rig import Rig

DURATION_S = 3600
_SPARSE = ("power_kw", "soc_pct", "mass_kg", "connected")
_STEP_EVERY_S = 400


@dataclass
class Episode:
    seed: int
    violations: list[str] = field(default_factory=list)
    avoidable: list[str] = field(default_factory=list)
    excused: list[str] = field(default_factory=list)
    dark_s: list[float] = field(default_factory=list)  # from a sound forming unit to a served load
    unrecovered: int = 0  # the episode ended first
    clearing_s: list[float] = field(default_factory=list)  # from a link's return to its alarm's end
    wrong_alarms: list[str] = field(default_factory=list)  # of limits: missing or false
    alarmed: Counter[str] = field(default_factory=Counter)  # limits that were passed for a minute, by code
    unmeasured: Counter[str] = field(default_factory=Counter)  # the same, where nothing could show it
    raised: Counter[str] = field(default_factory=Counter)  # every alarm
    served_kwh: float = 0.0
    demand_kwh: float = 0.0

    @property
    def failures(self) -> list[str]:
        return [*self.violations, *self.avoidable, *self.wrong_alarms]


def run_episode(
    seed: int,
    duration_s: int = DURATION_S,
    tell: Callable[[Rig, str], None] | None = None,
    *,
    calm: bool = False,
    two_buses: bool = False,
) -> Episode:
    """`tell` is called after each step, with what happened to the plant in it. `calm` has no faults."""
    dice = Random(seed)
    site, size_kw = random_site(dice, two_buses=two_buses)
    weather = _Weather(dice, site, size_kw)
    rig = Rig(site, weather.row, seed=seed)
    for name, link in rig.links.items():
        if name not in site.forming_units and dice.random() < 0.3:
            link.reads = [point for point in link.reads if point in _SPARSE]
        link.lag_cycles = dice.choice((0, 0, 0, 1))
    faults = [] if calm else random_faults(dice, rig, duration_s)

    judge = _Judge(rig, Episode(seed), calm)
    for second in range(duration_s):
        news = []
        for fault in faults:
            if second in (fault.start_s, fault.end_s):
                begins = second == fault.start_s
                fault.switch(begins)
                news.append(f"{fault.what} of {fault.unit or 'the site'} {'begins' if begins else 'ends'}")
                if not begins:
                    judge.note_end(fault)
        weather.move(rig.row)
        rig.step()
        news += judge.look(second)
        if tell:
            tell(rig, "; ".join(news))
    return judge.episode


class _Judge:
    """Keeps an episode's score."""

    def __init__(self, rig: Rig, episode: Episode, calm: bool) -> None:
        self._rig, self.episode, self._calm = rig, episode, calm
        self._breaches = BreachJudge(rig)
        episode.alarmed, episode.unmeasured = self._breaches.alarmed, self._breaches.unmeasured
        self._timers = TimerWatch(rig.site)
        self._moments: deque[Moment] = deque(maxlen=12)
        self._blackouts = 0
        self._sound_s = 0.0  # since the last blackout, with a forming unit that is sound
        self._returned_s: dict[str, int] = {}  # when each link came back whose alarm is still on

    def note_end(self, fault: Fault) -> None:
        if fault.what == "silence":
            self._returned_s[fault.unit] = fault.end_s

    def look(self, second: int) -> list[str]:
        """Score the step that was just taken, and give what went wrong in it."""
        news = self._new_blackout(second)
        self._meter_supply()
        if not self._rig.down:
            news += self._violations(second)
            self._time_alarms(second)
        return news + self._wrong_alarms(second)

    def _wrong_alarms(self, second: int) -> list[str]:
        changes = () if self._rig.down else self._rig.outcome.alarm_changes
        raised = [alarm for change, alarm in changes if change == "raised"]
        self.episode.raised.update(alarm.code for alarm in raised)
        wrong = list(self._breaches.look())
        if self._calm:
            wrong += [f"with no fault, {a.unit} {a.message}" for a in raised if a.code in (*CODES, "fault")]
        self.episode.wrong_alarms += [f"at {second} s: {what}" for what in wrong]
        return wrong

    def _new_blackout(self, second: int) -> list[str]:
        rig, episode, news = self._rig, self.episode, []
        if rig.plant.blackouts > self._blackouts:
            if why := excuse(rig, self._moments):
                episode.excused.append(why)
            else:
                episode.avoidable.append(f"at {second} s")
            news.append(f"BLACKOUT: {why or 'avoidable'}")
            self._blackouts, self._sound_s, episode.unrecovered = rig.plant.blackouts, 0.0, 1
            self._moments.clear()
        if not rig.plant.dark:
            self._moments.append(observe(rig))
        return news

    def _meter_supply(self) -> None:
        site, units, episode = self._rig.site, self._rig.plant.units, self.episode
        served_kw = sum(units[name].power_kw for name in site.loads)
        episode.served_kwh += served_kw / 3600
        episode.demand_kwh += sum(self._rig.row[f"{name}.demand_kw"] for name in site.loads) / 3600
        if episode.unrecovered and served_kw:
            episode.dark_s.append(self._sound_s)
            episode.unrecovered = 0
        self._sound_s += any(not units[name].faulted for name in site.forming_units)

    def _violations(self, second: int) -> list[str]:
        rig, outcome = self._rig, self._rig.outcome
        broken = [
            *broken_limits(rig.site, outcome.snapshot, outcome.decision),
            *self._timers.broken_timers(rig.clock_s, outcome.decision),
            *(alarm.message for alarm in outcome.alarms if alarm.code == "internal_error"),
        ]
        self.episode.violations += [f"at {second} s: {what}" for what in broken]
        return broken

    def _time_alarms(self, second: int) -> None:
        offline = {alarm.unit for alarm in self._rig.outcome.alarms if alarm.code == "offline"}
        for name in self._returned_s.keys() - offline:
            self.episode.clearing_s.append(second + 1 - self._returned_s.pop(name))


class _Weather:
    """Every column wanders, and now and then steps: a cloud, a lull, a motor."""

    def __init__(self, dice: Random, site: Site, size_kw: float) -> None:
        self._dice = dice
        spans_kw = {f"{name}.available_kw": (0.0, unit.rated_kw) for name, unit in site.renewables.items()}
        if dice.random() < 0.4:  # night
            spans_kw["pv.available_kw"] = (0.0, 0.0)
        for name in site.loads:
            spans_kw[f"{name}.demand_kw"] = (0.2 * size_kw / len(site.loads), size_kw / len(site.loads))
        self._spans_kw = spans_kw
        self.row = {column: dice.uniform(*span) for column, span in spans_kw.items()}

    def move(self, row: dict[str, float]) -> None:
        for column, (low_kw, high_kw) in self._spans_kw.items():
            if self._dice.random() * _STEP_EVERY_S < 1:
                row[column] = self._dice.uniform(low_kw, high_kw)
            gust = 0.02 if column.startswith("wind") else 0.003
            row[column] = max(low_kw, min(row[column] + high_kw * self._dice.gauss(0, gust), high_kw))
