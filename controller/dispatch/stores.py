"""Keeps stores from chattering at their limits, and keeps enough in them to bridge a start."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.guard import tank_level_kg

_AT_LIMIT_PCT = 0.05
_STARTS_TO_BRIDGE = 2  # the first backup may fail to start


def rest_stores(board: Board) -> tuple[frozenset[str], frozenset[str]]:
    """Prefer not to use a store that is at a limit, until it has moved well off it.

    Gives the stores that now rest as full, and as empty.
    """
    site, memory = board.site, board.memory
    bridge_kwh = _bridge_kwh(board)
    if not (board.live or bridge_kwh):
        return memory.full, memory.empty
    full: set[str] = set()
    empty: set[str] = set()

    def note(name: str, room_pct: float, left_pct: float) -> None:
        band_pct = site.control.hysteresis_pct
        top_band_pct = band_pct / 4 if name in site.batteries else band_pct  # topping up starts no machine
        if room_pct <= top_band_pct * (name in memory.full) + _AT_LIMIT_PCT:
            full.add(name)
        if left_pct <= band_pct * (name in memory.empty) + _AT_LIMIT_PCT:
            empty.add(name)

    total_kwh = sum(battery.capacity_kwh for battery in site.batteries.values())
    for name, battery in site.batteries.items():
        lever = board.levers[name]
        if (soc_pct := board.snapshot.value(name, "soc_pct")) is not None:
            span_pct = battery.max_soc_pct - battery.min_soc_pct
            bridge_pct = min(100 * bridge_kwh / battery.discharge_efficiency / total_kwh, span_pct / 2)
            note(name, battery.max_soc_pct - soc_pct, soc_pct - battery.min_soc_pct - bridge_pct)
            if name in full:
                lever.prefer(0.0, inf, reasons.FULL)
            if name in empty:
                lever.prefer(-inf, 0.0, reasons.BRIDGE if bridge_kwh and lever.high_kw else reasons.EMPTY)

    relieved = any(machine.unit.kind == "genset" and not machine.bar for machine in board.machines)
    for name, tank in site.tanks.items():
        if (level_kg := tank_level_kg(board, name)) is not None:
            users = [machine for machine in board.machines if getattr(machine.unit, "tank", None) == name]
            kg_per_kwh = max((getattr(machine.unit, "kg_per_kwh", 0.0) for machine in users), default=0.0)
            left_kg = level_kg - tank.min_kg - relieved * bridge_kwh * kg_per_kwh
            note(name, 100 * (1 - level_kg / tank.capacity_kg), 100 * left_kg / tank.capacity_kg)
            for machine in users:
                if name in (full if machine.sign < 0 else empty):
                    machine.forbid(reasons.TANK_FULL if machine.sign < 0 else reasons.TANK_LOW)
    return frozenset(full), frozenset(empty)


def _bridge_kwh(board: Board) -> float:
    """The whole load's energy while a backup starts and warms up. The sun may go at any moment."""
    if board.on_grid:
        return 0.0
    if not board.live:  # only a warm-up longer than the step shows
        wait_s = board.site.longest_warm_up_s
        return sum(board.demand_kw.values()) * wait_s / 3600 if wait_s >= board.snapshot.step_s else 0.0
    waits_s = [
        m.unit.start_timeout_s + m.unit.warm_up_s for m in board.machines if m.sign > 0 and not m.tripped
    ]
    if not waits_s:
        return 0.0
    wait_s = max(waits_s) + board.site.control.confirm_s + board.snapshot.step_s
    load_kw = max(sum(board.demand_kw.values()), board.memory.demand.total_kw)
    return load_kw * wait_s * min(len(waits_s), _STARTS_TO_BRIDGE) / 3600
