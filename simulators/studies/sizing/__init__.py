"""The least-cost sizes under a limit on loss of supply.

Several solvers propose designs, a backtest judges each, and the best is kept: Acakpovi (2016), figure 2.
"""

from collections.abc import Callable, Sequence
from importlib.util import find_spec

from simulators.studies.sizing.descent import descend
from simulators.studies.sizing.direct import share_the_load
from simulators.studies.sizing.programme import solve_programme
from simulators.studies.sizing.search import Search
from simulators.studies.sizing.space import make_space
from simulators.studies.sizing.swarm import fly_swarm

__all__ = ["SOLVERS", "Search", "make_space", "size"]


def _as_given(search: Search) -> None:
    search.judge([search.space.nearest(search.space.present)])


def _every_design(search: Search) -> None:
    search.judge(search.space.designs())


SOLVERS: dict[str, Callable[[Search], None]] = {
    "given": _as_given,
    "direct": share_the_load,
    "highs": solve_programme,
    "swarm": fly_swarm,
    "descent": descend,
    "exhaustive": _every_design,
}
_LIBRARIES = {"highs": ("highspy", "highspy"), "swarm": ("pymoo", "'microgrid-controller[size]'")}
_FEW = 40  # designs: trying them all is then as quick as searching


def size(search: Search, solvers: Sequence[str] = ()) -> None:
    """Run the named solvers, or else all that apply. Each starts from the best so far."""
    if not solvers:
        solvers = ["exhaustive"] if search.space.count <= _FEW else [s for s in SOLVERS if s != "exhaustive"]
        for name, (module, package) in _LIBRARIES.items():
            if name in solvers and not find_spec(module):
                solvers.remove(name)
                search.notes.append(f"The {name} solver was left out; to add it: pip install {package}")
    for name in SOLVERS:
        if name in solvers:
            search.run(name, SOLVERS[name])
    if not search.trials:
        search.run("given", _as_given)
