"""Sources carry the load in proportion to what each has available, or by set percentages.

After Maren et al. (2024). Their four cases are the order of merit: a surplus charges the battery and
is dumped once that is full; a deficit is met by the battery, and goes unserved once that is empty.
"""

from controller.dispatch import reasons
from controller.dispatch.board import Board
from controller.dispatch.ladder import CURTAIL, MERIT_ORDER, Ladder, settle
from controller.dispatch.lever import TINY_KW, Lever, share
from controller.dispatch.plan import Plan

_SHARE = CURTAIL._replace(reason=reasons.SHARING)
_LADDER = (_SHARE, *MERIT_ORDER[1:])
_BEHIND = 0.99  # of its share: below this a source is asked for more
_LEAST_PCT = 1e-4  # a source that is left no share still gives what the others cannot


def propose(board: Board, plan: Plan | None) -> Ladder:
    sources = [source for source in board.group("renewable") if source.low_kw == 0]
    _weigh(board, sources)
    settle(board, _LADDER, starting=True)
    total_kw = sum(source.kw for source in sources)
    if board.converter and total_kw < sum(source.high_kw for source in sources) - TINY_KW:
        share(sources, total_kw, reasons.SHARING)  # the ladder curtails one bus before the other
        settle(board, (_SHARE,))
    board.favoured.update(s.name for s in sources if s.kw < _BEHIND * s.weight / 100 * total_kw)
    return _LADDER


def _weigh(board: Board, sources: list[Lever]) -> None:
    """Sources with no set share split what the others leave, by available power."""
    units = board.site.renewables
    left_pct = max(100 - sum(unit.share_pct or 0 for unit in units.values()), _LEAST_PCT)
    free_kw = sum(source.high_kw + TINY_KW for source in sources if not units[source.name].share_pct)
    for source in sources:
        source.weight = units[source.name].share_pct or left_pct * (source.high_kw + TINY_KW) / free_kw
