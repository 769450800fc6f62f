"""`microgrid-sim campaign`: throw random faults at random plants, in virtual time."""

import json
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from controller.console import Subparsers, count

if TYPE_CHECKING:
    from simulators.campaign.episode import Episode
    from simulators.campaign.rig import Rig


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("campaign", help="test the live cycle on random plants and faults")
    parser.add_argument(
        "--episodes", type=count, default=1000, metavar="N", help="of one hour each (default: 1000)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first episode; the others follow it")
    parser.add_argument(
        "--workers", type=count, default=os.cpu_count(), metavar="N", help="default: all cores"
    )
    parser.add_argument("--replay", type=int, metavar="SEED", help="tell one episode as it happens")
    parser.add_argument("--calm", action="store_true", help="with no faults, so no limit's alarm may sound")
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from concurrent.futures import ProcessPoolExecutor

    from tqdm import tqdm

    from simulators.campaign.episode import run_episode

    if args.replay is not None:
        episodes = [run_episode(args.replay, tell=None if args.json else _Teller(), calm=args.calm)]
    else:
        with ProcessPoolExecutor(args.workers) as pool:
            done = pool.map(partial(run_episode, calm=args.calm), range(args.seed, args.seed + args.episodes))
            episodes = list(tqdm(done, total=args.episodes, unit="episode", leave=False, disable=None))
    report = _report(episodes)
    print(json.dumps(report, indent=2) if args.json else _summary(report))
    return int(bool(report["failed_seeds"]))


def _spread(values: list[float]) -> dict[str, float | None]:
    values = sorted(values)
    shares = {"median": 0.5, "p95": 0.95, "max": 1.0}
    return {
        name: values[round(share * (len(values) - 1))] if values else None for name, share in shares.items()
    }


def _report(episodes: Sequence["Episode"]) -> dict[str, Any]:
    return {
        "episodes": len(episodes),
        "limit_violations": sum(len(episode.violations) for episode in episodes),
        "avoidable_blackouts": sum(len(episode.avoidable) for episode in episodes),
        "other_blackouts": Counter(why for episode in episodes for why in episode.excused),
        "recovery_s": _spread([dark_s for episode in episodes for dark_s in episode.dark_s]),
        "unrecovered": sum(episode.unrecovered for episode in episodes),
        "alarm_clearing_s": _spread([took_s for episode in episodes for took_s in episode.clearing_s]),
        "served_pct": 100 * sum(e.served_kwh for e in episodes) / sum(e.demand_kwh for e in episodes),
        "limits_passed_with_alarm": sum((episode.alarmed for episode in episodes), Counter()),
        "limits_passed_unmeasured": sum((episode.unmeasured for episode in episodes), Counter()),
        "wrong_alarms": sum(len(episode.wrong_alarms) for episode in episodes),
        "alarms_raised": sum((episode.raised for episode in episodes), Counter()),
        "failed_seeds": {episode.seed: episode.failures[0] for episode in episodes if episode.failures},
    }


def _summary(report: dict[str, Any]) -> str:
    def times(spread: dict[str, float | None]) -> str:
        return ", ".join(f"{name} {s:g} s" for name, s in spread.items() if s is not None) or "none"

    lines = [
        f"Episodes             {report['episodes']}",
        f"Limit violations     {report['limit_violations']}",
        f"Avoidable blackouts  {report['avoidable_blackouts']}",
        f"Other blackouts      {report['other_blackouts'].total()}",
        *(f"  {times_seen:5} {why}" for why, times_seen in report["other_blackouts"].most_common()),
        f"Limits passed        {report['limits_passed_with_alarm'].total()} for a minute with their alarm, "
        f"{report['limits_passed_unmeasured'].total()} that could not be measured",
        f"Wrong limit alarms   {report['wrong_alarms']}",
        f"Time to recover      {times(report['recovery_s'])}; {report['unrecovered']} ended first",
        f"Link alarms clear    {times(report['alarm_clearing_s'])}",
        f"Demand served        {report['served_pct']:.1f} %",
        *(f"FAILED, see --replay {seed}: {first}" for seed, first in report["failed_seeds"].items()),
    ]
    return "\n".join(lines)


class _Teller:
    """Prints each fault, and each unit's power and reason whenever its reason changes."""

    def __init__(self) -> None:
        self._reasons: dict[str, object] = {}

    def __call__(self, rig: "Rig", news: str) -> None:
        if not self._reasons:
            print(rig.site.model_dump_json(exclude_unset=True))
        if news:
            print(f"{rig.clock_s:6.0f} s  ** {news}")
        for name, command in rig.outcome.decision.commands.items():
            if self._reasons.get(name) != command.reason:
                self._reasons[name] = command.reason
                power_kw = rig.plant.units[name].power_kw
                print(f"{rig.clock_s:6.0f} s  {name}: {power_kw:.1f} kW, {command.reason}")
