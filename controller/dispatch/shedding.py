"""Sheds loads, cheapest first, when nothing else is left, and restores them one at a time."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.decision import Mode
from controller.dispatch.former import bearable_kw
from controller.dispatch.ladder import CHARGE, MERIT_ORDER, settle
from controller.dispatch.lever import TINY_KW, Bus
from controller.dispatch.memory import LoadState, Phase

_CONNECTED = LoadState()
_TOLERANCE = 0.02  # of the demand: a smaller shortfall is meter noise
_LEAST_TOLERANCE_KW = 0.1
_RELAY_S = 1.9  # for a switched load to show in the meters
_SHORT_LIFE_S = 120.0  # a load that is shed again this soon waits longer the next time
_LONGEST_WAIT_S = 900.0
_TRIAL_SHARE = 0.25
_GIVERS = ("renewable", "battery", "grid", "fuel_cell", "genset", "dump_load", "electrolyser")


class Switching(NamedTuple):
    loads: Mapping[str, LoadState]
    short_since_s: float | None


def serve_in_part(board: Board) -> dict[str, float]:
    """In a backtest only the shortfall goes unserved. Gives the share served of each load that is cut."""
    served = {}
    for name, load in board.site.loads.items():
        bus, demand_kw = board.buses[load.bus], board.demand_kw[name]
        if demand_kw > 0 and (cut_kw := min(board.gap_kw(bus), demand_kw)) > TINY_KW:
            bus.net_kw += cut_kw
            served[name] = 1 - cut_kw / demand_kw
    for source in board.group("renewable"):  # last of all, standby draws
        if source.kw < 0 and (cut_kw := min(board.gap_kw(source.bus), -source.kw)) > TINY_KW:
            served[source.name] = 1 + cut_kw / source.kw
            source.fix(source.kw + cut_kw, reasons.SHED)
    return served


def lift_shed_loads(board: Board) -> None:
    """Supply was planned for shed loads too. Until they return, their share goes to the batteries."""
    snapshot = board.snapshot
    lifted = False
    for name, state in board.memory.loads.items():
        if state.shed and name in board.demand_kw:
            settled = snapshot.clock_s - (state.since_s or 0.0) >= _RELAY_S
            drawn_kw = (snapshot.value(name, "power_kw") or 0.0) if settled else 0.0
            _bus(board, name).net_kw += board.demand_kw[name] - drawn_kw
            board.demand_kw[name] -= drawn_kw
            lifted = True
    if lifted and board.overflowing():
        settle(board, (CHARGE,))


def switch_loads(board: Board, mode: Mode) -> Switching:
    """Live, whole loads are shed and restored."""
    snapshot, now_s = board.snapshot, board.snapshot.clock_s
    states = {name: board.memory.loads.get(name, _CONNECTED) for name in board.site.loads}
    switchable = [name for name in states if name not in snapshot.deaf]
    wishes = {wish.unit: wish.action for wish in snapshot.overrides if wish.unit in states}
    kept_off = {name for name, action in wishes.items() if action in ("stop", "out_of_service")}
    for name in switchable:
        if not states[name].shed and (name in kept_off or (mode is Mode.BLACKOUT and board.site.formers)):
            states[name] = _shed(board, name, states[name])
    if mode is Mode.BLACKOUT or mode is Mode.FAIL_SAFE:
        return Switching(states, None)

    slack_kw = max(_TOLERANCE * sum(board.demand_kw.values()), _LEAST_TOLERANCE_KW) + _bridging_kw(board)
    short_since_s = None
    if board.short(slack_kw):
        short_since_s = now_s if board.memory.short_since_s is None else board.memory.short_since_s
        if now_s - short_since_s >= _patience_s(board, states):
            connected = [name for name in switchable if not states[name].shed and board.demand_kw[name] > 0]
            connected.sort(
                key=lambda name: (wishes.get(name) == "start", _in_min_run(board, name, states[name]))
            )
            for name in _fewest_to_shed(board, connected, slack_kw):
                states[name] = _shed(board, name, states[name])
    else:
        _restore_one(board, states, kept_off)
    for name, state in states.items():
        if state.shed and name not in kept_off:
            board.alert(name, "load_shed", "is shed for lack of supply")
    settle(board, MERIT_ORDER)
    return Switching(states, short_since_s)


def reason_for(board: Board, name: str, mode: Mode) -> str:
    if any(
        wish.unit == name and wish.action in ("stop", "out_of_service") for wish in board.snapshot.overrides
    ):
        return reasons.OVERRIDE
    return reasons.BLACKOUT if mode is Mode.BLACKOUT else reasons.SHED


def _bus(board: Board, name: str) -> Bus:
    return board.buses[board.site.loads[name].bus]


def _bridging_kw(board: Board) -> float:
    """The shortfall that is borne, and not shed, because a backup is on its way to cover it."""
    coming_kw = sum(
        machine.most_kw - machine.kw
        for machine in board.backups
        if machine.on and (machine.state.phase is not Phase.RUNNING or machine.high_reason == reasons.RAMP)
    )
    if board.on_grid:
        return coming_kw
    former = board.levers.get(board.former or "")
    beyond_kw = (
        bearable_kw(board)[1] - former.high_kw if former and former.high_reason == reasons.EMPTY else 0.0
    )
    return max(min(coming_kw, beyond_kw), 0.0)


def _patience_s(board: Board, states: Mapping[str, LoadState]) -> float:
    """An island's former trips within seconds, so there a shortfall is acted on at once."""
    if board.on_grid:
        return board.site.control.confirm_s
    if (converter := board.site.converters.get(board.former or "")) and converter.buffer_s:
        return converter.buffer_s - _RELAY_S - 3 * board.snapshot.step_s  # to see it, to act, and to spare
    for name, state in states.items():
        unmetered = board.snapshot.value(name, "power_kw") is None
        if unmetered and state.shed and board.snapshot.clock_s - (state.since_s or 0.0) < _RELAY_S:
            return _RELAY_S * len(states)
    return board.snapshot.step_s if board.hope_kw else 0.0


def _in_min_run(board: Board, name: str, state: LoadState) -> bool:
    return (
        state.since_s is not None
        and board.snapshot.clock_s - state.since_s < board.site.loads[name].min_run_s
    )


def _fewest_to_shed(board: Board, names: list[str], slack_kw: float) -> list[str]:
    """Take loads in turn until the rest can be carried, then give back any that need not have gone."""
    taken = []
    for name in names:
        if board.gap_kw(_bus(board, name)) > slack_kw:
            _bus(board, name).net_kw += board.demand_kw[name]
            taken.append(name)
    for name in reversed(taken[:-1]):
        _bus(board, name).net_kw -= board.demand_kw[name]
        if board.short(slack_kw):
            _bus(board, name).net_kw += board.demand_kw[name]
        else:
            taken.remove(name)
    for name in taken:
        _bus(board, name).net_kw -= board.demand_kw[name]
    return taken


def _shed(board: Board, name: str, state: LoadState) -> LoadState:
    now_s, demand_kw = board.snapshot.clock_s, board.demand_kw.get(name, 0.0)
    if name in board.demand_kw:
        _bus(board, name).net_kw += demand_kw
    again = state.since_s is not None and now_s - state.since_s < _SHORT_LIFE_S
    wait_s = min(2 * state.wait_s, _LONGEST_WAIT_S) if again else 0.0
    # On a dead bus a load reads nothing, so what it drew before stands in.
    last_kw = max(demand_kw, board.memory.demand.last_live_kw.get(name, 0.0))
    return LoadState(True, now_s, last_kw, max(wait_s, _RELAY_S + board.site.control.confirm_s))


def _restore_one(board: Board, states: dict[str, LoadState], kept_off: set[str]) -> None:
    now_s = board.snapshot.clock_s
    if any(
        s.since_s is not None and now_s - s.since_s < _RELAY_S + board.snapshot.step_s
        for s in states.values()
    ):
        return
    if any(m.name == board.former and m.state.phase is Phase.WARMING for m in board.machines):
        return
    for name in reversed(states):  # the dearest first
        state, bus = states[name], _bus(board, name)
        wait_s = max(state.wait_s, board.site.loads[name].min_off_s)
        if not state.shed or name in kept_off or now_s - (state.since_s or 0.0) < wait_s:
            continue
        # What it drew long ago says little of now, and only connecting it can show more.
        outdated = now_s - (state.since_s or 0.0) >= _LONGEST_WAIT_S
        demand_kw = board.demand_kw[name] * (_TRIAL_SHARE if outdated else 1.0)
        if board.spare_kw(bus, board.group(*_GIVERS), up=True) - board.gap_kw(bus) >= demand_kw:
            bus.net_kw -= demand_kw
            states[name] = LoadState(False, now_s, state.last_kw, state.wait_s)
            return
