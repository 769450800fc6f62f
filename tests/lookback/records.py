"""Histories of the live cycle in virtual time, and the commands that read them."""

import tomlkit

from controller.history import History
from controller.runtime.report.record import CycleRecorder
from controller.series import format_time
from simulators.campaign.rig import NOON_S


def record(bench, folder):
    """Store every cycle so far, and give the arguments that name the history."""
    folder.mkdir(exist_ok=True)
    for first in range(0, len(bench.outcomes), 1000):  # the history's queue is bounded
        history = History(bench.site, folder)
        history.start()
        recorder = CycleRecorder(history, bench.site)
        for outcome in bench.outcomes[first : first + 1000]:
            recorder.write(outcome, {"dry_run": float(outcome.snapshot.dry_run)})
        history.close(60)
    return ["--state-dir", folder]


def site_file(site, path):
    path.write_text(tomlkit.dumps(site.model_dump(mode="json", exclude_unset=True)))
    return path


def at(clock_s):
    return format_time(NOON_S + clock_s)
