"""Sources carry the load in proportion to what each has available, or by set percentages.

After Maren et al. (2024). Their four cases are the order of merit: a surplus charges the battery and
is dumped once that is full; a deficit is met by the battery, and goes unserved once that is empty.
"""

from controller import reasons
from controller.dispatch.allocate import TINY_KW, Allocation, MeritOrder, PowerRange, settle
from controller.dispatch.allocate.merit import CURTAIL, share
from controller.dispatch.policy import MERIT_ORDER
from controller.units import Role

_SHARE = CURTAIL._replace(reason=reasons.SHARING)
_ORDER = (_SHARE, *MERIT_ORDER[1:])
_BEHIND = 0.99  # of its share: below this a source is asked for more
_LEAST_PCT = 1e-4  # a source that is left no share still gives what the others cannot


def propose(allocation: Allocation) -> MeritOrder:
    sources = [source for source in allocation.group(Role.RENEWABLE) if source.low_kw == 0]
    _weigh(allocation, sources)
    settle(allocation, _ORDER, starting=True)
    total_kw = sum(source.kw for source in sources)
    if allocation.converter and total_kw < sum(source.high_kw for source in sources) - TINY_KW:
        share(allocation, sources, total_kw, reasons.SHARING)  # the order curtails one bus before the other
        settle(allocation, (_SHARE,))
    allocation.favoured.update(
        s.name for s in sources if s.kw < _BEHIND * allocation.weights[s.name] / 100 * total_kw
    )
    return _ORDER


def _weigh(allocation: Allocation, sources: list[PowerRange]) -> None:
    """Sources with no set share split what the others leave, by available power."""
    units = allocation.site.renewables
    left_pct = max(100 - sum(unit.share_pct or 0 for unit in units.values()), _LEAST_PCT)
    free_kw = sum(source.high_kw + TINY_KW for source in sources if not units[source.name].share_pct)
    for source in sources:
        allocation.weights[source.name] = (
            units[source.name].share_pct or left_pct * (source.high_kw + TINY_KW) / free_kw
        )
