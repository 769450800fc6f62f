"""Turns the settled board into set-points, each with its reason."""

from collections.abc import Mapping

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.decision import Command
from controller.dispatch.lever import Lever, MachineLever
from controller.dispatch.memory import TOLD_TO_RUN, Phase, Supply
from controller.dispatch.modes import grid_is_steady
from controller.dispatch.renewables import is_held, limits_kw
from controller.dispatch.tracking import asked_of

_ROUTINE = (reasons.SURPLUS, reasons.DEFICIT, reasons.IDLE, reasons.EXPORT_LIMIT)
_NOISE, _LEAST_NOISE_KW = 0.02, 0.05  # of the demand
_NOTHING: Mapping[str, float] = {}
_CONNECT: Mapping[str, float] = {"connect": 1.0}
_OFF: Mapping[str, float] = {"run": 0.0, "power_setpoint_kw": 0.0}


def write_up(
    board: Board, supply: Supply, cut: Mapping[str, tuple[float, str]]
) -> tuple[dict[str, Command], dict[str, float]]:
    """The commands, and the power set-point or limit in each. `cut` has each shed load's share served."""
    site, levers = board.site, board.levers
    commands = {}
    asked_kw = limits_kw(board)
    for name in site.renewables:
        lever, limit_kw = levers[name], asked_kw.get(name)
        reason = lever.reason
        if board.live and reason == reasons.AVAILABLE and is_held(board, name):
            reason = reasons.CURTAILED
        setpoints = _NOTHING if limit_kw is None else {"power_limit_kw": limit_kw}
        commands[name] = Command({"connect": cut[name][0]} if name in cut else setpoints, reason, lever.kw)
    for names, sign in ((site.batteries, 1.0), (site.dump_loads, -1.0)):
        for name in names:
            lever, setpoints = levers[name], _NOTHING
            if name != board.former:
                asked_kw[name] = sign * _asked_kw(board, lever) + 0.0  # never minus zero
                setpoints = {"power_setpoint_kw": asked_kw[name]}
            commands[name] = Command(setpoints, _steady_reason(board, lever), sign * lever.kw + 0.0)
    for machine in board.machines:
        commands[machine.name] = command = _machine(board, machine)
        if "power_setpoint_kw" in command.setpoints:
            asked_kw[machine.name] = command.setpoints["power_setpoint_kw"]
    for name in site.grids:
        commands[name] = Command(
            _breaker(board, name, supply), _steady_reason(board, levers[name]), levers[name].kw
        )
    for name in site.converters:
        commands[name] = Command(_NOTHING, reasons.CONVERTING, board.converted_kw)
    for name in site.loads:
        demand_kw = board.demand_kw.get(name, 0.0)
        if name in cut:
            share, reason = cut[name]
            commands[name] = Command({"connect": share}, reason, share * demand_kw)
        else:
            commands[name] = Command(_CONNECT, reasons.SERVED, demand_kw)
    return commands, asked_kw


def _steady_reason(board: Board, lever: Lever) -> str:
    """Live, meter noise would make a reason flicker between a rule and the limit just beside it."""
    if not board.live or lever.reason not in _ROUTINE:
        return lever.reason
    noise_kw = _NOISE * board.memory.demand.total_kw + _LEAST_NOISE_KW
    if abs(lever.kw) < noise_kw and lever.name in board.site.grids:
        return reasons.IDLE
    if lever.high_kw - lever.kw < noise_kw:
        return lever.high_reason
    if lever.kw - lever.low_kw < noise_kw:
        return lever.low_reason
    return reasons.IDLE if abs(lever.kw) < noise_kw else lever.reason


def _asked_kw(board: Board, lever: Lever) -> float:
    return asked_of(board, lever) if lever.asked_kw is None else lever.asked_kw


def _machine(board: Board, machine: MachineLever) -> Command:
    phase, power_kw = machine.state.phase, machine.sign * machine.kw + 0.0
    if phase is Phase.UNSEEN and board.live:  # not ours to start or stop
        return Command(_NOTHING, machine.reason, power_kw)
    if phase not in TOLD_TO_RUN:
        return Command(_OFF, machine.reason, power_kw)
    reason = _steady_reason(board, machine)
    if phase is Phase.RUNNING and machine.duty and machine.asked_kw is None and reason != reasons.LAGGING:
        at_least = (
            reason == reasons.MIN_LOAD or power_kw == machine.unit.min_kw or machine.duty == reasons.CHARGING
        )
        reason = machine.duty if at_least else reason
    if machine.name == board.former:
        return Command({"run": 1.0}, reason, power_kw)
    return Command({"run": 1.0, "power_setpoint_kw": abs(_asked_kw(board, machine))}, reason, power_kw)


def _breaker(board: Board, name: str, supply: Supply) -> Mapping[str, float]:
    """The breaker is ours to switch only if we can see the grid behind it."""
    if board.snapshot.value(name, "mains_ok") is None:
        return _NOTHING
    return {"connect": float(board.on_grid or grid_is_steady(board, supply.grid_back_s))}
