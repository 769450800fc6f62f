"""The demand to plan for: metered loads, plus whatever else the meters' balance shows.

Meters are not read at one instant, so the balance jumps whenever something moves. Where every unit
is metered, it holds only losses and the like, and its recent median is taken. Where one is not, its
power is in the balance and must be followed closely.
"""

import math
from statistics import median_low

from controller.dispatch.board import Board
from controller.dispatch.former import strain
from controller.dispatch.memory import Demand, Sample
from controller.dispatch.renewables import allowed_kw, is_held
from controller.site.units import Converter

_INTO_BUS = {"electrolyser": -1.0, "dump_load": -1.0, "load": -1.0}
_MOST_BALANCES = 100
_NO_POWER = ("hydrogen_tank", "weather", "converter")


def find_demand(board: Board) -> Demand | None:
    """Put each load's demand on the board. Gives None if too little is measured to know it.

    A unit with no reading is not taken as zero: its power shows in the balance of the others.
    """
    site, snapshot, before = board.site, board.snapshot, board.memory.demand
    if snapshot.averaged:
        for name, load in site.loads.items():
            board.demand_kw[name] = demand_kw = snapshot.value(name, "power_kw") or 0.0
            board.buses[load.bus].net_kw -= demand_kw
        return before

    measured_kw = {
        name: power_kw * _INTO_BUS.get(unit.kind, 1.0)
        for name, unit in site.units.items()
        if unit.kind not in _NO_POWER and (power_kw := snapshot.value(name, "power_kw")) is not None
    }
    unread = frozenset(
        name for name, unit in site.units.items() if unit.kind not in _NO_POWER and name not in measured_kw
    )
    metered_kw = -sum(measured_kw.get(name, 0.0) for name in site.loads)
    balance_kw, strained = _balance_kw(board, measured_kw), strain(board)
    samples: tuple[Sample, ...] = ()
    balances_kw: tuple[float, ...] = ()
    if balance_kw is not None:
        comparable = unread == before.unread
        kept = min(2 * math.ceil(site.control.meter_lag_s / snapshot.step_s), _MOST_BALANCES)
        earlier_kw = before.balances_kw if comparable and before.balances_kw else (balance_kw,) * kept
        balances_kw = (*earlier_kw, balance_kw)[-kept - 1 :]
        unmetered_kw = median_low(balances_kw)
        if unread:
            samples = _with_sample(board, measured_kw, before.samples if comparable else ())
            unmetered_kw = _follow(before.unmetered_kw, balance_kw, unmetered_kw, _doubt_kw(board, samples))
        if strained and strained == before.strain:  # it gets no benefit of the doubt
            unmetered_kw = max(unmetered_kw, balance_kw) if strained > 0 else min(unmetered_kw, balance_kw)
    elif site.loads and unread.isdisjoint(site.loads) and unread.isdisjoint(site.renewables):
        # On an island too little supply is the greater risk, so there the last estimate stands.
        stands = not board.on_grid and before.unread <= {board.former}
        unmetered_kw = before.unmetered_kw if stands else 0.0
    else:
        board.ac.net_kw -= before.total_kw
        return None
    _place(board, measured_kw, unmetered_kw)
    total_kw = metered_kw + unmetered_kw
    return Demand(unmetered_kw, total_kw, unread, balances_kw, samples, strained, dict(board.demand_kw))


def _balance_kw(board: Board, measured_kw: dict[str, float]) -> float | None:
    """What the meters leave unexplained on the AC bus. Only the former's meter closes the sum."""
    if board.former is None:
        return None
    units = board.site.units
    dc_kw = sum(kw for name, kw in measured_kw.items() if board.buses[units[name].bus] is not board.ac)
    ac_kw = sum(measured_kw.values()) - dc_kw
    if isinstance(units[board.former], Converter):
        converted_kw = board.snapshot.value(board.former, "power_kw")
        return None if converted_kw is None else ac_kw + converted_kw
    if board.former not in measured_kw:
        return None
    return ac_kw + (board.converter.to_ac_kw(dc_kw) if board.converter else 0.0)


def _with_sample(
    board: Board, measured_kw: dict[str, float], earlier: tuple[Sample, ...]
) -> tuple[Sample, ...]:
    site, now_s = board.site, board.snapshot.clock_s
    steered = [
        name
        for name in measured_kw
        if name != board.former and name not in site.renewables and name not in site.loads
    ]
    sample = Sample(
        clock_s=now_s,
        steered_kw=sum(measured_kw[name] for name in steered),
        renewable_kw=sum(measured_kw.get(name, 0.0) for name in site.renewables),
        asked_kw=sum(
            board.memory.asked_kw.get(name, 0.0) * _INTO_BUS.get(site.units[name].kind, 1.0)
            for name in steered
        ),
        curtailing=any(is_held(board, name) for name in site.renewables),
    )
    return (*(old for old in earlier if 0 < now_s - old.clock_s <= site.control.meter_lag_s), sample)


def _doubt_kw(board: Board, samples: tuple[Sample, ...]) -> tuple[float, float]:
    """How far the balance may be off: by as much as the steered units have just moved, or are about to."""
    first, now = samples[0], samples[-1]
    steered_kw = [sample.steered_kw for sample in samples]
    steered_kw.append(first.steered_kw + now.asked_kw - first.asked_kw)
    low_kw, high_kw = min(steered_kw) - now.steered_kw, max(steered_kw) - now.steered_kw
    if any(sample.curtailing for sample in samples):  # then the sources are steered too
        renewable_kw = [*(sample.renewable_kw for sample in samples), allowed_kw(board)]
        low_kw += min(renewable_kw) - now.renewable_kw
        high_kw += max(renewable_kw) - now.renewable_kw
    return low_kw, high_kw


def _follow(before_kw: float, balance_kw: float, usual_kw: float, doubt_kw: tuple[float, float]) -> float:
    """Move only as far as lag cannot explain: a step is followed at once, and never corrected for twice."""
    if abs(balance_kw - usual_kw) < abs(before_kw - usual_kw) / 4:
        return balance_kw  # it is back where it was: the change was only a reading that came late
    return max(balance_kw + doubt_kw[0], min(before_kw, balance_kw + doubt_kw[1]))


def _place(board: Board, measured_kw: dict[str, float], unmetered_kw: float) -> None:
    """Book the demand. A shed load counts with what it last drew, so that supply is started for it."""
    loads, states = board.site.loads, board.memory.loads
    shed = {name for name in loads if name in states and states[name].shed}
    unread = [name for name in loads if name not in measured_kw and name not in shed]
    for name, load in loads.items():
        if name in shed:
            demand_kw = max(states[name].last_kw, -measured_kw.get(name, 0.0))
        elif name in measured_kw:
            demand_kw = -measured_kw[name]
        else:
            board.demand_kw[name] = max(unmetered_kw, 0.0) / len(unread)
            continue
        board.demand_kw[name] = demand_kw
        board.buses[load.bus].net_kw -= demand_kw
    board.ac.net_kw -= unmetered_kw
