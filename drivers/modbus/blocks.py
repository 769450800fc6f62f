"""Groups points into as few requests as the device allows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from drivers.modbus.format import ModbusRead
from drivers.modbus.registers import Space

Named = tuple[str, ModbusRead]


class Block(NamedTuple):
    table: Space
    first: int
    size: int
    points: tuple[Named, ...]

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self.points}

    def halves(self) -> list["Block"]:
        """Two smaller requests, split at the widest gap; or none if the points share their words."""
        cuts = [(_block(self.points[:at]), _block(self.points[at:])) for at in range(1, len(self.points))]
        useful = [cut for cut in cuts if min(cut[0].size, cut[1].size) < self.size]
        return list(min(useful, key=_cost_of_cut, default=()))


def _cost_of_cut(cut: tuple[Block, Block]) -> tuple[int, int]:
    """The fewest words, and then the most even parts."""
    low, high = cut
    return low.size + high.size, abs(low.size - high.size)


def _block(points: Sequence[Named]) -> Block:
    first, stop = min(point.span.start for _, point in points), max(point.span.stop for _, point in points)
    return Block(points[0][1].table, first, stop - first, tuple(points))


def plan_blocks(read: Mapping[str, ModbusRead], max_words: int, max_gap: int) -> list[Block]:
    direct = [(name, point) for name, point in read.items() if not point.terms]
    direct.sort(key=lambda named: (named[1].table, named[1].span.start))
    blocks: list[Block] = []
    for name, point in direct:
        if blocks and (last := blocks[-1]).table == point.table:
            joined = _block((*last.points, (name, point)))
            if joined.size <= max_words and point.span.start - (last.first + last.size) <= max_gap:
                blocks[-1] = joined
                continue
        blocks.append(_block([(name, point)]))
    return blocks
