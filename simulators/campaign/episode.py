"""One episode: a random plant, its weather and its faults, all from one seed."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from simulators.campaign.blame import Moment, excuse, observe
from simulators.campaign.faults import random_faults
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
    dark_s: list[float] = field(default_factory=list)  # from a former being sound to a load being served
    unrecovered: int = 0  # the episode ended first
    clearing_s: list[float] = field(default_factory=list)  # from a link's return to its alarm's end
    served_kwh: float = 0.0
    demand_kwh: float = 0.0


def run_episode(
    seed: int, duration_s: int = DURATION_S, tell: Callable[[Rig, str], None] | None = None
) -> Episode:
    """`tell` is called after each step, with what happened to the plant in it."""
    dice = Random(seed)
    site, size_kw = random_site(dice)
    weather = _Weather(
        dice, {f"{name}.available_kw": unit.rated_kw for name, unit in site.renewables.items()}
    )
    weather.add_loads([f"{name}.demand_kw" for name in site.loads], size_kw)
    rig = Rig(site, weather.row, seed=seed)
    for name, link in rig.links.items():
        if name not in site.formers and dice.random() < 0.3:
            link.reads = [point for point in link.reads if point in _SPARSE]
        link.lag_cycles = dice.choice((0, 0, 0, 1))
    faults = random_faults(dice, rig, duration_s)

    episode, timers = Episode(seed), TimerWatch(site)
    moments: deque[Moment] = deque(maxlen=12)
    lost, sound_s = False, 0.0
    returned_s: dict[str, int] = {}
    for second in range(duration_s):
        news = []
        for fault in faults:
            if second in (fault.start_s, fault.end_s):
                fault.switch(begins := second == fault.start_s)
                news.append(f"{fault.what} of {fault.unit or 'the site'} {'begins' if begins else 'ends'}")
                if fault.what == "silence" and second == fault.end_s:
                    returned_s[fault.unit] = second
        weather.move(rig.row)
        blackouts = rig.plant.blackouts
        rig.step()
        if rig.plant.blackouts > blackouts:
            why = excuse(rig, moments)
            news.append(f"BLACKOUT: {why or 'avoidable'}")
            (episode.excused if why else episode.avoidable).append(why or f"at {second} s")
            lost, sound_s = True, 0.0
            moments.clear()
        if not rig.plant.dark:
            moments.append(observe(rig))

        served_kw = sum(rig.plant.units[name].power_kw for name in site.loads)
        episode.served_kwh += served_kw / 3600
        episode.demand_kwh += sum(rig.row[f"{name}.demand_kw"] for name in site.loads) / 3600
        if lost and served_kw:
            episode.dark_s.append(sound_s)
            lost = False
        sound_s += any(not rig.plant.units[name].faulted for name in site.formers)
        if not rig.down:
            outcome = rig.outcome
            broken = [*broken_limits(site, outcome.snapshot, outcome.decision)]
            broken += timers.broken_timers(rig.clock_s, outcome.decision)
            broken += [alarm.message for alarm in outcome.alarms if alarm.code == "internal_error"]
            episode.violations += [f"at {second} s: {what}" for what in broken]
            news += broken
            for name in returned_s.keys() - {
                alarm.unit for alarm in outcome.alarms if alarm.code == "offline"
            }:
                episode.clearing_s.append(second + 1 - returned_s.pop(name))
        if tell:
            tell(rig, "; ".join(news))
    episode.unrecovered = int(lost)
    return episode


class _Weather:
    """Every column wanders, and now and then steps: a cloud, a lull, a motor."""

    def __init__(self, dice: Random, ratings_kw: dict[str, float]) -> None:
        self._dice = dice
        self._spans_kw = {column: (0.0, rated_kw) for column, rated_kw in ratings_kw.items()}
        if dice.random() < 0.4:  # night
            self._spans_kw["pv.available_kw"] = (0.0, 0.0)
        self.row = {column: dice.uniform(*span) for column, span in self._spans_kw.items()}

    def add_loads(self, columns: list[str], size_kw: float) -> None:
        for column in columns:
            self._spans_kw[column] = (0.2 * size_kw / len(columns), size_kw / len(columns))
            self.row[column] = self._dice.uniform(*self._spans_kw[column])

    def move(self, row: dict[str, float]) -> None:
        for column, (low_kw, high_kw) in self._spans_kw.items():
            if self._dice.random() * _STEP_EVERY_S < 1:
                row[column] = self._dice.uniform(low_kw, high_kw)
            gust = 0.02 if column.startswith("wind") else 0.003
            row[column] = max(low_kw, min(row[column] + high_kw * self._dice.gauss(0, gust), high_kw))
