"""Solar, wind and hydro: how much there is, and the limit that each is given.

A source under a limit hides how much more it could give. So the limit is never the power that is
wanted now, but all that the site could take: it lifts by itself as soon as there is room.
"""

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.lever import TINY_KW, Lever

_AT_LIMIT = 0.02  # of the rating: how closely an inverter keeps to its limit
_PROBE = 0.03  # of the rating: how far a favoured source's limit leads it, to show if it has more
_TRIAL_REST_S = 300.0
_TAKERS = ("battery", "grid", "dump_load", "electrolyser", "fuel_cell", "genset")


def is_held(board: Board, name: str) -> bool:
    """Whether it is our limit, and not the weather, that sets this source's power."""
    rated_kw = board.site.renewables[name].rated_kw
    limit_kw, power_kw = board.memory.asked_kw.get(name, rated_kw), board.snapshot.value(name, "power_kw")
    if power_kw is None or limit_kw >= rated_kw or name in board.snapshot.deaf or board.snapshot.dry_run:
        return False
    return power_kw >= limit_kw - _AT_LIMIT * rated_kw


def add_renewables(board: Board) -> None:
    """Give each source a lever, set to all that it can be counted on for."""
    snapshot = board.snapshot
    for name, unit in board.site.renewables.items():
        available_kw = _available_kw(board, name) if board.live else snapshot.value(name, "available_kw")
        lever = Lever(name, board.buses[unit.bus], 0.0, reasons.CURTAILED, 0.0, reasons.AVAILABLE)
        board.add("renewable", lever)
        if available_kw is None:
            lever.fix(0.0, reasons.NO_READING)
        elif available_kw < 0:
            lever.fix(available_kw, reasons.STANDBY)
        elif name in snapshot.deaf:
            lever.fix(available_kw, reasons.AVAILABLE)
        else:
            lever.high_kw = min(available_kw, unit.rated_kw)
            lever.set(lever.high_kw, reasons.AVAILABLE)


def _available_kw(board: Board, name: str) -> float | None:
    power_kw, told_kw = board.snapshot.value(name, "power_kw"), board.snapshot.value(name, "available_kw")
    if power_kw is None or not is_held(board, name):
        return power_kw
    if told_kw is not None:
        return max(told_kw, power_kw)
    if board.snapshot.clock_s >= board.memory.next_trial_s:
        board.hope_kw += max(board.site.renewables[name].rated_kw - power_kw, 0.0)
    return power_kw


def try_electrolyser(board: Board) -> None:
    """Only starting an electrolyser shows whether a hidden surplus would carry it."""
    takers = [machine for machine in board.machines if machine.sign < 0]
    if any(machine.on and machine.sign > 0 for machine in board.machines):
        return
    slack_kw = _AT_LIMIT * sum(unit.rated_kw for unit in board.site.renewables.values())
    nearer = [*board.group("battery"), *takers]
    if board.spare_kw(board.ac, nearer, up=False) > slack_kw + sum(max(b.kw, 0.0) for b in nearer):
        return  # the limit is about to lift anyway
    for machine in takers:
        if not (machine.on or machine.bar) and board.hope_kw > machine.unit.min_kw:
            machine.switch_on(reasons.TRIAL)
            return


def next_trial_s(board: Board, starved: bool) -> float:
    """After a trial that found too little, the next waits, unless the source comes free meanwhile."""
    if starved:
        return board.snapshot.clock_s + _TRIAL_REST_S
    waiting = board.memory.next_trial_s > board.snapshot.clock_s
    return (
        board.memory.next_trial_s
        if waiting and any(is_held(board, n) for n in board.site.renewables)
        else 0.0
    )


def limits_kw(board: Board) -> dict[str, float]:
    """The power limit of each source. One that cannot be read keeps its last, unless that is too much."""
    sources, units = board.groups.get("renewable", ()), board.site.renewables
    if not board.live:
        return {s.name: s.kw if s.kw < s.high_kw - TINY_KW else units[s.name].rated_kw for s in sources}
    takers = board.group(*_TAKERS)
    room_kw = {
        bus: max(board.spare_kw(bus, takers, up=False) + board.gap_kw(bus), 0.0)
        for bus in board.buses.values()
    }
    readable = [source for source in sources if source.reason != reasons.NO_READING]
    unused_kw = sum(units[source.name].rated_kw - max(source.kw, 0.0) for source in readable)
    limits = {}
    for source in sources:
        rated_kw = units[source.name].rated_kw
        cap_kw = rated_kw if source.asked_kw is None else source.asked_kw
        if source.reason == reasons.NO_READING:
            last_kw = (
                0.0 if board.overflowing(_AT_LIMIT * rated_kw) else board.memory.asked_kw.get(source.name)
            )
            if last_kw is not None:
                limits[source.name] = min(last_kw, cap_kw)
        elif source.kw < source.high_kw - TINY_KW:
            limits[source.name] = min(source.kw, cap_kw)
        else:
            now_kw = max(source.kw, 0.0)
            portion = min(room_kw[source.bus] / unused_kw, 1.0) if unused_kw > 0 else 1.0
            lead_kw = _PROBE * rated_kw if source.name in board.favoured else 0.0
            limits[source.name] = min(now_kw + max(portion * (rated_kw - now_kw), lead_kw), cap_kw, rated_kw)
    return limits
