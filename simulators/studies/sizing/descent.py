"""Walks downhill from the best design so far, in strides that shorten as it nears the bottom."""

from itertools import combinations, product

from simulators.studies.sizing.search import Search, Trial
from simulators.studies.sizing.space import Design

_FIRST_STRIDE, _LAST_STRIDE = 1 / 12, 1 / 150  # of an axis
_GUESSES = 4  # moves along several axes that are tried in each round
_FLOOR = 1e-5  # loss of supply changes by ratios; this keeps a ratio to zero finite


def descend(search: Search) -> None:
    space = search.space
    if not search.trials:
        search.judge([space.nearest(space.present)])
    lengths = [len(axis.sizes) for axis in space.axes]
    share = _FIRST_STRIDE
    while True:
        here = search.best
        strides = [max(round(share * length), 1) for length in lengths]
        _look_around(search, here, strides)
        if search.best is here:
            if share / 2 < _LAST_STRIDE or max(strides) == 1:
                return
            share /= 2


def _look_around(search: Search, here: Trial, strides: list[int]) -> None:
    """Step along each axis; then along several at once, where those steps say that it should pay."""

    def moved(changes: dict[int, int]) -> Design:
        return search.space.within([place + changes.get(axis, 0) for axis, place in enumerate(here.design)])

    moves = [(axis, sign * stride) for axis, stride in enumerate(strides) for sign in (-1, 1)]
    moves = [(axis, change) for axis, change in moves if moved({axis: change}) != here.design]
    near = dict(zip(moves, search.judge(moved({axis: change}) for axis, change in moves), strict=True))
    guesses = {}
    for together in (*combinations(moves, 1), *combinations(moves, 2), *combinations(moves, 3)):
        if len(dict(together)) < len(together):
            continue
        for times in product((1, 2), repeat=len(together)):
            npc, lpsp, changes = here.npc, here.lpsp + _FLOOR, {}
            for (axis, change), count in zip(together, times, strict=True):
                # An end of the axis may cut the move short.
                once, made = (moved({axis: n * change})[axis] - here.design[axis] for n in (1, count))
                npc += made / once * (near[axis, change].npc - here.npc)
                lpsp *= ((near[axis, change].lpsp + _FLOOR) / (here.lpsp + _FLOOR)) ** (made / once)
                changes[axis] = made
            if (design := moved(changes)) not in search.trials:
                guesses[design] = search.rank(Trial(design, npc, None, lpsp - _FLOOR - 1e-12))
    promising = [design for design in guesses if guesses[design] < search.rank(search.best)]
    search.judge(sorted(promising, key=guesses.__getitem__)[:_GUESSES])
