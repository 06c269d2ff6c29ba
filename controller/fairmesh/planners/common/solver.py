"""Linear and mixed-integer programs, solved by HiGHS within a run's time limit."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array, csr_array

from fairmesh.errors import InputError
from fairmesh.planners.common.result import Status
from fairmesh.planners.common.run import Run

Terms = Mapping[int, float] | Iterable[tuple[int, float]]
"""A linear expression, as (index, coefficient). Coefficients of a repeated index add up."""

Vector = NDArray[np.float64]

_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
# Watching for Ctrl-C costs a Python call at each pivot, and a smaller LP is over in a moment anyway.
_WATCHED_FROM_NONZEROS = 50_000


@dataclass(frozen=True)
class Solution:
    status: Status
    objective: float | None
    bound: float | None
    """Proved for this program: the optimum of an LP, the dual bound of a MIP."""
    values: Vector
    """By variable; empty without a solution."""
    duals: Vector
    """By constraint, as the objective's change per unit of its limit; empty unless an LP was solved."""

    @property
    def found(self) -> bool:
        return self.objective is not None


_NOTHING = Solution("unknown", None, None, np.empty(0), np.empty(0))


class Program:
    """A model that can grow between solves, which then start warm. Variables and constraints are indexes."""

    def __init__(self, sense: Literal["min", "max"] = "min", **highs_options: bool | float | str) -> None:
        self.highs: Any = highspy.Highs()
        self.set_options(**{"output_flag": False, "threads": 1, "mip_rel_gap": 1e-7, **highs_options})
        if sense == "max":
            self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.variable_count = 0
        self.constraint_count = 0
        self._integers: set[int] = set()
        # HiGHS takes rows and columns far faster in bulk than one by one.
        self._new_columns: list[tuple[float, float, float]] = []
        self._new_rows: list[tuple[float, float, dict[int, float]]] = []

    def set_options(self, **highs_options: bool | float | str) -> None:
        for name, value in highs_options.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name} = {value!r}")

    def variable(
        self, *, cost: float = 0.0, lower: float = 0.0, upper: float = math.inf, integer: bool = False
    ) -> int:
        self._new_columns.append((cost, lower, upper))
        if integer:
            self._integers.add(self.variable_count)
        self.variable_count += 1
        return self.variable_count - 1

    def binary(self, *, cost: float = 0.0) -> int:
        return self.variable(cost=cost, upper=1.0, integer=True)

    def column(self, rows: Terms, *, cost: float = 0.0, lower: float = 0.0, upper: float = math.inf) -> int:
        """A variable that enters constraints which exist already, as in column generation."""
        self.flush()
        entries = _summed(rows)
        factors = _floats(entries.values())
        _check(self.highs.addCol(cost, lower, upper, len(entries), _indexes(entries), factors))
        self.variable_count += 1
        return self.variable_count - 1

    def add_columns(self, block: csc_array, costs: ArrayLike, uppers: ArrayLike) -> NDArray[np.intp]:
        """Variables from 0 up, which enter the rows that exist already as `block` says."""
        self.flush()
        count = block.shape[1]
        limits = np.zeros(count), _each(uppers, count)
        _check(self.highs.addCols(count, _each(costs, count), *limits, *_packed(block)))
        self.variable_count += count
        return np.arange(self.variable_count - count, self.variable_count)

    def delete_columns(self, variables: ArrayLike) -> None:
        """Later variables move down to fill the gaps, so there must be no integers among those."""
        self.flush()
        columns = np.asarray(variables, dtype=np.int32)
        _check(self.highs.deleteCols(len(columns), columns))
        self.variable_count -= len(columns)

    def add_rows(self, block: csr_array | csc_array, lowers: ArrayLike, uppers: ArrayLike) -> None:
        self.flush()
        count = block.shape[0]
        _check(self.highs.addRows(count, _each(lowers, count), _each(uppers, count), *_packed(block.tocsr())))
        self.constraint_count += count

    def constrain(self, terms: Terms, *, lower: float = -math.inf, upper: float = math.inf) -> int:
        self._new_rows.append((lower, upper, _summed(terms)))
        self.constraint_count += 1
        return self.constraint_count - 1

    def equate(self, terms: Terms, value: float = 0.0) -> int:
        return self.constrain(terms, lower=value, upper=value)

    def set_bounds(self, variables: ArrayLike, lowers: ArrayLike, uppers: ArrayLike) -> None:
        """Of one variable or of many."""
        self.flush()
        columns = np.array(variables, dtype=np.int32, ndmin=1)
        count = len(columns)
        _check(self.highs.changeColsBounds(count, columns, _each(lowers, count), _each(uppers, count)))

    def set_limits(self, constraint: int, lower: float, upper: float) -> None:
        self.flush()
        _check(self.highs.changeRowBounds(constraint, lower, upper))

    def set_cost(self, variables: ArrayLike, costs: ArrayLike) -> None:
        """Of one variable or of many."""
        self.flush()
        columns = np.array(variables, dtype=np.int32, ndmin=1)
        _check(self.highs.changeColsCost(len(columns), columns, _each(costs, len(columns))))

    def flush(self) -> None:
        """Hand HiGHS what was added since the last solve. Call it before using `highs` directly."""
        if columns := self._new_columns:
            costs, lowers, uppers = np.array(columns, dtype=np.float64).T.copy()
            _check(self.highs.addCols(len(columns), costs, lowers, uppers, 0, _indexes([]), _indexes([]), []))
        if rows := self._new_rows:
            row_lowers, row_uppers, terms = zip(*rows, strict=True)
            starts = np.cumsum([0, *map(len, terms)], dtype=np.int32)
            variables = _indexes(index for row in terms for index in row)
            factors = _floats(value for row in terms for value in row.values())
            limits = _floats(row_lowers), _floats(row_uppers)
            _check(self.highs.addRows(len(rows), *limits, len(variables), starts[:-1], variables, factors))
        self._new_columns, self._new_rows = [], []

    def solve(
        self,
        run: Run,
        *,
        relaxed: bool = False,
        start: ArrayLike | None = None,
        on_solution: Callable[[Vector], None] | None = None,
        on_bound: Callable[[float], None] | None = None,
    ) -> Solution:
        """Solve until the run expires. `relaxed` ignores integrality; the rest concerns only a MIP."""
        if run.expired:
            return _NOTHING
        self.flush()
        is_mip = bool(self._integers) and not relaxed
        if self._integers:
            kinds = np.full(len(self._integers), is_mip, dtype=np.uint8)
            _check(self.highs.changeColsIntegrality(len(kinds), _indexes(sorted(self._integers)), kinds))
        if start is not None:
            values = np.asarray(start, dtype=np.float64)
            self.highs.setSolution(len(values), _indexes(range(len(values))), values)

        def watch(event: Any) -> None:
            if on_bound and is_mip and math.isfinite(event.data_out.mip_dual_bound):
                on_bound(event.data_out.mip_dual_bound)
            event.interrupt(run.expired)

        self.highs.clearCallbacks()
        if is_mip:
            self.highs.cbMipInterrupt.subscribe(watch)
            if on_solution:
                self.highs.cbMipImprovingSolution.subscribe(
                    lambda event: on_solution(np.array(event.data_out.mip_solution))
                )
        elif self.highs.getNumNz() >= _WATCHED_FROM_NONZEROS:
            self.highs.cbSimplexInterrupt.subscribe(watch)
            self.highs.cbIpmInterrupt.subscribe(watch)
        if self._run(run, is_mip):
            return self._solution(is_mip)
        run.warn(
            "the solver HiGHS failed on a part of the problem, so the plan and the bound may be worse than "
            "they could be. Rates or costs that lie very far apart can cause this"
        )
        return _NOTHING

    def _run(self, run: Run, is_mip: bool) -> bool:
        """False if HiGHS fails even after both remedies."""

        def succeeds() -> bool:
            # An LP's limit counts all the time that this model has ever run; a MIP's starts afresh.
            self.set_options(time_limit=run.remaining_s + (0.0 if is_mip else self.highs.getRunTime()))
            return bool(self.highs.run() != highspy.HighsStatus.kError)

        if succeeds():
            return True
        # The first solve in a process fixes the number of threads, and HiGHS refuses any other. 0 accepts it.
        self.set_options(threads=0)
        if succeeds():
            return True
        self.highs.clearSolver()  # a warm start can run into numerical trouble
        return succeeds()

    def _solution(self, is_mip: bool) -> Solution:
        outcome, info, solution = self.highs.getModelStatus(), self.highs.getInfo(), self.highs.getSolution()
        nothing = np.empty(0)
        if outcome == highspy.HighsModelStatus.kInfeasible:
            return Solution("infeasible", None, None, nothing, nothing)
        optimal = outcome == highspy.HighsModelStatus.kOptimal
        bound = info.mip_dual_bound if is_mip else info.objective_function_value if optimal else math.nan
        proved = bound if math.isfinite(bound) else None
        if not optimal and info.primal_solution_status != _FEASIBLE:
            return Solution("unknown", None, proved, nothing, nothing)
        duals = np.array(solution.row_dual) if optimal and not is_mip else nothing
        status: Status = "optimal" if optimal else "feasible"
        return Solution(status, info.objective_function_value, proved, np.array(solution.col_value), duals)


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise InputError("the network's rates, demands or costs lie too far apart for the solver HiGHS")


def _each(values: ArrayLike, count: int) -> Vector:
    return np.full(count, values, dtype=np.float64)


def _packed(block: csr_array | csc_array) -> tuple[int, ArrayLike, ArrayLike, ArrayLike]:
    return block.nnz, block.indptr[:-1].astype(np.int32), block.indices.astype(np.int32), block.data


def _summed(terms: Terms) -> dict[int, float]:
    total: dict[int, float] = {}
    for index, coefficient in terms.items() if isinstance(terms, Mapping) else terms:
        total[index] = total.get(index, 0.0) + coefficient
    return total


def _indexes(values: Iterable[int]) -> NDArray[np.int32]:
    return np.fromiter(values, dtype=np.int32)


def _floats(values: Iterable[float]) -> Vector:
    return np.fromiter(values, dtype=np.float64)
