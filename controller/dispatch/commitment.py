"""Which machines to switch on for a given need."""

from collections.abc import Sequence
from itertools import combinations

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.condition import is_low_on_fuel
from controller.dispatch.lever import Lever, MachineLever
from controller.dispatch.memory import UNDER_WAY, MachineState

_EXACT_UP_TO = 8  # machines; beyond this the largest are taken first
_SWITCH_MARGIN = 0.05
_LEAST_NEED_KW = 0.002
_LEAST_LIVE_NEED = 0.005  # of a rating: anything less is meter noise


def commit(board: Board, levers: Sequence[Lever], need_kw: float, reason: str) -> None:
    """Switch on machines of one kind so that they can give, or take, `need_kw` between them."""
    machines = [lever for lever in levers if isinstance(lever, MachineLever)]
    idle = [machine for machine in machines if not (machine.on or machine.bar)]
    if not idle:
        return
    noise_kw = _LEAST_NEED_KW
    if board.live:
        noise_kw = _LEAST_LIVE_NEED * min(machine.unit.rated_kw for machine in idle)
    if len(idle) > 1:
        idle = _in_turn(idle)
    if not idle[0].is_backup:
        _commit_electrolysers(board, machines, idle, need_kw, noise_kw, reason)
        return
    need_kw -= sum([machine.high_kw for machine in machines])
    if need_kw > noise_kw:
        fuelled = [m for m in idle if not is_low_on_fuel(board.snapshot, m.name, m.unit)]
        enough = _most_kw(fuelled) >= need_kw
        for machine in _steadiest_set(board, fuelled if enough else idle, need_kw):
            machine.switch_on(reason)


def _steadiest_set(board: Board, machines: list[MachineLever], need_kw: float) -> Sequence[MachineLever]:
    """Live, the set of the last cycle gives way to a smaller one only if that has a margin to spare."""
    smallest = _smallest_set(machines, need_kw)
    if not board.live or len(machines) == 1:
        return smallest
    last = [machine for machine in machines if _was_wanted(machine.state)]
    if set(last) == set(smallest) or _most_kw(last) < need_kw:
        return smallest
    return min(last, _smallest_set(machines, need_kw * (1 + _SWITCH_MARGIN)), key=_rated_kw)


def _was_wanted(state: MachineState) -> bool:
    """In the last cycle: it was under way and left so, or else it stood and a start was being confirmed."""
    return (state.phase in UNDER_WAY) == (state.contrary_since_s is None)


def _smallest_set(machines: list[MachineLever], need_kw: float) -> Sequence[MachineLever]:
    """The machines with the least rating in total that cover the need; on a tie, the earlier ones."""
    if len(machines) == 1:
        return machines
    chosen: list[MachineLever] = []
    rest = list(machines)
    if len(rest) > _EXACT_UP_TO:
        rest.sort(key=lambda machine: -machine.most_kw)
    while len(rest) > _EXACT_UP_TO and need_kw > 0:
        chosen.append(rest.pop(0))
        need_kw -= chosen[-1].most_kw
    if need_kw <= 0:
        return chosen
    covering = (
        candidates
        for count in range(1, len(rest) + 1)
        for candidates in combinations(rest, count)
        if _most_kw(candidates) >= need_kw
    )
    return [*chosen, *min(covering, key=_rated_kw, default=rest)]


def _most_kw(machines: Sequence[MachineLever]) -> float:
    return sum([machine.most_kw for machine in machines])


def _rated_kw(machines: Sequence[MachineLever]) -> float:
    return sum([machine.unit.rated_kw for machine in machines])


def _in_turn(machines: list[MachineLever]) -> list[MachineLever]:
    """Those under way first, then in the file's order, with equal units rotating by running hours."""
    first_alike: dict[tuple[float, ...], int] = {}
    ranks = {}
    for place, machine in enumerate(machines):
        unit, state = machine.unit, machine.state
        thirst = (unit.idle_l_per_h, unit.l_per_kwh, unit.fuel_price_per_l) if unit.kind == "genset" else ()
        alike = first_alike.setdefault((unit.rated_kw, unit.min_kw, *thirst), place)
        ranks[machine.name] = (state.phase not in UNDER_WAY, alike, state.run_s)
    return sorted(machines, key=lambda machine: ranks[machine.name])


def _commit_electrolysers(
    board: Board,
    machines: list[MachineLever],
    idle: list[MachineLever],
    surplus_kw: float,
    noise_kw: float,
    reason: str,
) -> None:
    """Start one more while those that run are full and the surplus carries every minimum load."""
    burning = [machine for machine in board.machines if machine.on and machine.is_backup]
    surplus_kw -= sum([machine.kw for machine in burning])  # fuel is not burnt to make hydrogen
    drawn = {machine.tank for machine in burning}
    for machine in idle:
        running = [other for other in machines if other.on]
        if machine.tank in drawn:
            machine.switch_off(reasons.INTERLOCK)
        elif surplus_kw - _most_kw(running) > noise_kw:
            if surplus_kw >= machine.unit.min_kw + sum([other.unit.min_kw for other in running]):
                machine.switch_on(reason)
            else:
                machine.switch_off(reasons.BELOW_MIN_LOAD)
