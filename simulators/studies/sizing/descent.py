"""Walks downhill from the best design so far, in strides that shorten as it nears the bottom."""

from collections.abc import Iterator
from itertools import combinations, product

from simulators.studies.sizing.search import Search, Trial
from simulators.studies.sizing.space import Design

_FIRST_STRIDE, _LAST_STRIDE = 1 / 12, 1 / 150  # of an axis
_GUESSES = 4  # moves along several axes that are tried in each round
_LONG_SHOTS = 12  # and at the very end, cheaper designs that are expected to miss the limit narrowly
_FLOOR = 1e-5  # loss of supply changes by ratios; this keeps a ratio to zero finite


def descend(search: Search) -> None:
    space = search.space
    if not search.trials:
        search.judge([space.nearest(space.present)])
    share = _FIRST_STRIDE
    while True:
        here = search.best
        strides = [max(round(share * len(axis.sizes)), 1) for axis in space.axes]
        guesses = sorted(_guesses(search, here, strides), key=search.rank)
        promising = [guess.design for guess in guesses if search.rank(guess) < search.rank(search.best)]
        search.judge(_untried(search, promising)[:_GUESSES])
        if search.best is not here:
            continue
        if share / 2 >= _LAST_STRIDE and max(strides) > 1:
            share /= 2
            continue
        cheaper = [guess.design for guess in guesses if guess.npc < here.npc]
        search.judge(_untried(search, cheaper)[:_LONG_SHOTS])
        if search.best is here:
            return


def _untried(search: Search, designs: list[Design]) -> list[Design]:
    return [design for design in dict.fromkeys(designs) if design not in search.trials]


def _guesses(search: Search, here: Trial, strides: list[int]) -> Iterator[Trial]:
    """Backtest a step along each axis, and estimate from those the moves along several at once."""

    def moved(changes: dict[int, int]) -> Design:
        return search.space.within([place + changes.get(axis, 0) for axis, place in enumerate(here.design)])

    moves = [(axis, sign * stride) for axis, stride in enumerate(strides) for sign in (-1, 1)]
    moves = [(axis, change) for axis, change in moves if moved({axis: change}) != here.design]
    near = dict(zip(moves, search.judge(moved({axis: change}) for axis, change in moves), strict=True))
    for together in (*combinations(moves, 1), *combinations(moves, 2), *combinations(moves, 3)):
        if len({axis for axis, _ in together}) < len(together):
            continue  # both ways along one axis
        for repeats in product((1, 2), repeat=len(together)):
            npc, lpsp, changes = here.npc, here.lpsp + _FLOOR, {}
            for (axis, change), count in zip(together, repeats, strict=True):
                # An end of the axis may cut the move short.
                once, made = (moved({axis: n * change})[axis] - here.design[axis] for n in (1, count))
                npc += made / once * (near[axis, change].npc - here.npc)
                lpsp *= ((near[axis, change].lpsp + _FLOOR) / (here.lpsp + _FLOOR)) ** (made / once)
                changes[axis] = made
            yield Trial(moved(changes), npc, None, lpsp - _FLOOR - 1e-12)
