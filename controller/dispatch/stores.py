"""Keeps stores from chattering at their limits, and keeps enough in them to bridge a start."""

from math import inf

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.condition import tank_level_kg

_AT_LIMIT_PCT = 0.05
_STARTS_TO_BRIDGE = 2  # the first backup may fail to start


def rest_stores(board: Board) -> tuple[frozenset[str], frozenset[str]]:
    """Prefer not to use a store that is at a limit, until it has moved well off it.

    Gives the stores that now rest as full, and as empty.
    """
    bridge_kwh = _bridge_kwh(board)
    if not (board.live or bridge_kwh):
        return board.memory.full, board.memory.empty
    limits = _rest_batteries(board, bridge_kwh) | _rest_tanks(board, bridge_kwh)
    return (
        frozenset(name for name, (full, _) in limits.items() if full),
        frozenset(name for name, (_, empty) in limits.items() if empty),
    )


def _rest_batteries(board: Board, bridge_kwh: float) -> dict[str, tuple[bool, bool]]:
    limits = {}
    total_kwh = sum(battery.capacity_kwh for battery in board.site.batteries.values())
    for name, battery in board.site.batteries.items():
        if (soc_pct := board.snapshot.value(name, "soc_pct")) is None:
            continue
        span_pct = battery.max_soc_pct - battery.min_soc_pct
        bridge_pct = min(100 * bridge_kwh / battery.discharge_efficiency / total_kwh, span_pct / 2)
        room_pct, left_pct = battery.max_soc_pct - soc_pct, soc_pct - battery.min_soc_pct - bridge_pct
        full, empty = limits[name] = _full_and_empty(board, name, room_pct, left_pct)
        lever = board.levers[name]
        if full:
            lever.prefer(0.0, inf, reasons.FULL)
        if empty:
            lever.prefer(-inf, 0.0, reasons.BRIDGE if bridge_kwh and lever.high_kw else reasons.EMPTY)
    return limits


def _rest_tanks(board: Board, bridge_kwh: float) -> dict[str, tuple[bool, bool]]:
    if not any(machine.unit.kind == "genset" and not machine.bar for machine in board.machines):
        bridge_kwh = 0.0  # hydrogen can only bridge to a genset
    limits = {}
    for name, tank in board.site.tanks.items():
        if (level_kg := tank_level_kg(board.site, name, board.snapshot.value)) is None:
            continue
        users = [machine for machine in board.machines if machine.tank == name]
        kg_per_kwh = max((m.unit.kg_per_kwh for m in users if m.unit.kind == "fuel_cell"), default=0.0)
        left_kg = level_kg - tank.min_kg - bridge_kwh * kg_per_kwh
        room_pct, left_pct = 100 * (1 - level_kg / tank.capacity_kg), 100 * left_kg / tank.capacity_kg
        full, empty = limits[name] = _full_and_empty(board, name, room_pct, left_pct)
        for machine in users:
            if machine.is_backup and empty:
                machine.forbid(reasons.TANK_LOW)
            elif not machine.is_backup and full:
                machine.forbid(reasons.TANK_FULL)
    return limits


def _full_and_empty(board: Board, name: str, room_pct: float, left_pct: float) -> tuple[bool, bool]:
    """A store that rests at a limit counts as being there until it is clear of a band."""
    band_pct = board.site.control.hysteresis_pct
    top_band_pct = band_pct / 4 if name in board.site.batteries else band_pct  # topping up starts no machine
    return (
        room_pct <= _AT_LIMIT_PCT + (top_band_pct if name in board.memory.full else 0.0),
        left_pct <= _AT_LIMIT_PCT + (band_pct if name in board.memory.empty else 0.0),
    )


def _bridge_kwh(board: Board) -> float:
    """The whole load's energy while a backup starts and warms up. The sun may go at any moment."""
    if board.on_grid:
        return 0.0
    if not board.live:  # only a warm-up longer than the step shows
        wait_s = board.site.longest_warm_up_s
        return sum(board.demand_kw.values()) * wait_s / 3600 if wait_s >= board.snapshot.step_s else 0.0
    waits_s = [
        m.unit.start_timeout_s + m.unit.warm_up_s for m in board.machines if m.is_backup and not m.tripped
    ]
    if not waits_s:
        return 0.0
    wait_s = max(waits_s) + board.site.control.confirm_s + board.snapshot.step_s
    load_kw = max(sum(board.demand_kw.values()), board.memory.demand.total_kw)
    return load_kw * wait_s * min(len(waits_s), _STARTS_TO_BRIDGE) / 3600
