"""Caution where something is not known."""

from collections.abc import Iterator

from controller import reasons
from controller.constraints import (
    Constraint,
    at_least,
    exactly,
    inhibit,
)
from controller.dispatch.allocate.allocation import Allocation
from controller.dispatch.allocate.policy import Stage, asked
from controller.dispatch.allocate.ranges import Machine
from controller.dispatch.decision import Mode

_BLIND_LOAD = 0.25  # of the rating


def unread_machines(allocation: Allocation) -> Iterator[Constraint]:
    for name, reason in allocation.estimate.unknown.items():
        if name in allocation.site.machines:
            yield inhibit(name, reason)


def needless_backups(allocation: Allocation) -> Iterator[Constraint]:
    estimate = allocation.estimate
    if estimate.mode is Mode.BLACKOUT or (estimate.on_grid and estimate.mode is Mode.FAIL_SAFE):
        for name in allocation.site.backups:
            if name != estimate.forming_unit:
                yield inhibit(name, reasons.BLACKOUT if estimate.dark else reasons.FAIL_SAFE)


def unknown_tank_level(allocation: Allocation) -> Iterator[Constraint]:
    site = allocation.site
    for tank_name, tank in site.tanks.items():
        if tank.level_kg(tank_name, allocation.snapshot.value) is None:
            yield from (inhibit(m.name, reasons.NO_LEVEL) for m in allocation.machines if m.tank == tank_name)


def unknown_forming_battery(allocation: Allocation) -> Iterator[Constraint]:
    estimate = allocation.estimate
    if (name := estimate.forming_unit) is not None and name in estimate.unknown:
        yield exactly(name, 0.0, estimate.unknown[name])


@asked(Stage.SEQUENCED)
def unread_forming_genset(allocation: Allocation) -> Iterator[Constraint]:
    machine = allocation.forming
    if isinstance(machine, Machine) and machine.situation and machine.situation.unmetered:
        yield at_least(machine.name, _BLIND_LOAD * machine.unit.rated_kw, reasons.NO_READING)
