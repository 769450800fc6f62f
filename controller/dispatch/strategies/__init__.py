"""Each strategy is a module, named as in the site file, with one function: `propose`.

It finds the board with renewables at full power, machines on duty switched on and all else at
zero. It moves levers and switches machines on as if they responded at once, and gives back the
ladder by which any difference is made up once the sequencer has had its say.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module

from controller.dispatch.board import Board
from controller.dispatch.ladder import Ladder
from controller.dispatch.plan import Plan

Strategy = Callable[[Board, Plan | None], Ladder]


@cache
def strategy(name: str) -> Strategy:
    propose: Strategy = import_module(f"{__name__}.{name}").propose
    return propose
