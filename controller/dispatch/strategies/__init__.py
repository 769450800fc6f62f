"""Each strategy is a module, named as in the site file, with one function: `propose`.

It finds renewables at full power, machines on duty switched on and all else at zero. It moves
powers and switches machines on as if they responded at once. It gives back the merit order by
which any difference is made up once the sequencer has had its say.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module

from controller.dispatch.allocate import Allocation, MeritOrder

Strategy = Callable[[Allocation], MeritOrder]


@cache
def strategy(name: str) -> Strategy:
    propose: Strategy = import_module(f"{__name__}.{name}").propose
    return propose
