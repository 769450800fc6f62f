"""A linear programme that is built from arrays, and solved by HiGHS."""

from math import inf
from time import monotonic

import highspy
import numpy as np

from controller.models.arrays import Floats
from controller.planning.problem import Indices, NoPlan

Numbers = Floats | float

_ITERATIONS_PER_ROW = 50  # a limit on work, which unlike one on time gives every machine the same answer
_TOLERANCE = 1e-5


class Solver:
    """Outlives its programmes, so that each starts from the last one's answer."""

    def __init__(self, deadline_s: float = inf) -> None:
        """The deadline is on the monotonic clock."""
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.deadline_s = deadline_s
        self.bases: dict[tuple[int, int], highspy.HighsBasis] = {}
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("solver", "simplex")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, which needs no set-up


class Programme:
    def __init__(self, solver: Solver, money: float) -> None:
        """`money` is a usual price, by which costs are divided to suit the solver's tolerances."""
        self._solver, self._money = solver, money
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._width = self._height = 0
        self._passed = False
        self.values = self.duals = self._low = self._high = np.empty(0)
        self.cost, self.proven = 0.0, True

    def columns(self, count: int, cost: Numbers, low: Numbers, high: Numbers) -> Indices:
        block = np.empty((3, count))
        block[0], block[1], block[2] = cost, low, high
        self._columns.append(block)
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, count: int, low: Numbers, high: Numbers) -> Indices:
        block = np.empty((2, count))
        block[0], block[1] = low, high
        self._rows.append(block)
        self._height += count
        return np.arange(self._height - count, self._height)

    def add(self, rows: Indices, columns: Indices, factors: Numbers) -> None:
        self._entries.append((rows, columns, np.zeros(len(rows)) + factors))

    def limit(self, columns: Indices, low: Numbers, high: Numbers) -> None:
        """Change bounds after a solve, for the next."""
        self._low[columns], self._high[columns] = low, high
        self._solver.highs.changeColsBounds(
            len(columns), columns.astype(np.int32), self._low[columns], self._high[columns]
        )

    def solve(self) -> None:
        """Find `values` and `duals`, or raise `NoPlan`. An answer that is cut short is used if it holds."""
        highs, first = self._solver.highs, not self._passed
        if first:
            self._pass()
        if not self._run():
            highs.clearSolver()  # the starting point may have been at fault
            if not self._run():
                raise NoPlan(f"the solver gave no plan ({highs.modelStatusToString(highs.getModelStatus())})")
        if first:
            self._solver.bases[self._width, self._height] = highs.getBasis()

    def _pass(self) -> None:
        costs, self._low, self._high = np.hstack(self._columns)
        self._row_low, self._row_high = np.hstack(self._rows)
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        self._matrix = rows, columns, factors
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(self._width))
        highs = self._solver.highs
        highs.passModel(
            *(self._width, self._height, len(order), 1, 1, 0.0),  # by column; minimise; no offset
            *(costs / self._money, self._low, self._high, self._row_low, self._row_high),
            *(starts.astype(np.int32), rows[order].astype(np.int32), factors[order]),
            np.zeros(self._width, dtype=np.int32),
        )
        highs.setOptionValue("simplex_iteration_limit", _ITERATIONS_PER_ROW * self._height + 1000)
        highs.setOptionValue("presolve", "off" if self._height < 5000 else "on")
        if basis := self._solver.bases.get((self._width, self._height)):
            highs.setBasis(basis)
        self._passed = True

    def _run(self) -> bool:
        highs = self._solver.highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(self._solver.deadline_s - monotonic(), 0))
        highs.run()
        solution = highs.getSolution()
        if not solution.value_valid:
            return False
        self.values, self.duals = np.array(solution.col_value), np.array(solution.row_dual) * self._money
        self.cost = highs.getObjectiveValue() * self._money
        self.proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self._holds()

    def _holds(self) -> bool:
        rows, columns, factors = self._matrix
        sums = np.bincount(rows, factors * self.values[columns], self._height)
        slack = _TOLERANCE * (1 + np.abs(self.values).max())
        return all(
            bool(((low - slack <= values) & (values <= high + slack)).all())
            for low, values, high in (
                (self._low, self.values, self._high),
                (self._row_low, sums, self._row_high),
            )
        )
