"""The only way that pycoflow calls the HiGHS solver: with limits, and with its status checked.

HiGHS can cycle on a badly scaled program, so every run has an iteration limit as well as the
clock. Iterations, unlike seconds, stop a run at the same point on every machine. A run that is cut
short returns what it has, and the caller decides whether that is of use.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycoflow.progress import Clock

Floats = NDArray[np.float64]

_ITERATIONS_PER_ROW_OR_COLUMN = 10
"""The default limit. A well-scaled program needs two or three."""
_IPM_ITERATIONS = 200
"""The interior-point method needs some tens, whatever the size."""
_INTERRUPTIBLE_SIZE = 2000
"""Rows and columns. A smaller LP ends within milliseconds, and polling would only slow it."""

_Status = highspy.HighsModelStatus
_STOPPED_EARLY = (
    _Status.kIterationLimit,
    _Status.kTimeLimit,
    _Status.kSolutionLimit,
    _Status.kInterrupt,
)


class Solution(NamedTuple):
    """Finite numbers from one run. Unless `optimal`, they may violate rows."""

    optimal: bool
    stopped_early: bool
    """Whether a limit or the clock ended the run."""
    values: Floats
    row_duals: Floats
    column_duals: Floats
    """With `row_duals`, zero where the run gave none."""
    integer_bound: float
    """Of an integer program, HiGHS's own lower bound; otherwise minus infinity."""


class Solver:
    """One program to minimise. Rows may be added and removed between runs."""

    def __init__(self, **options: Any) -> None:
        self._highs = highspy.Highs()
        self._integer = False
        self.iterations = 0
        """The simplex iterations of the last run."""
        self._set(output_flag=False, ipm_iteration_limit=_IPM_ITERATIONS, **options)

    def _set(self, **options: Any) -> None:
        for option, value in options.items():
            self._highs.setOptionValue(option, value)

    def start(self, cost: Floats, low: ArrayLike, high: ArrayLike, integer: bool = False) -> None:
        """Begin a new program with these columns."""
        count, self._integer = len(cost), integer
        every = np.arange(count, dtype=np.int32)
        self._highs.clearModel()
        self._highs.addVars(count, np.full(count, low, float), np.full(count, high, float))
        self._highs.changeColsCost(count, every, cost)
        if integer:
            self._highs.changeColsIntegrality(count, every, np.ones(count, np.uint8))

    def add_rows(
        self,
        row: ArrayLike,
        column: ArrayLike,
        value: Floats,
        low: Floats,
        high: ArrayLike = np.inf,
    ) -> None:
        """Add `len(low)` rows from their coefficients, which may come in any order."""
        order = np.argsort(row, kind="stable")
        starts = np.searchsorted(np.take(row, order), np.arange(len(low))).astype(np.int32)
        columns = np.take(column, order).astype(np.int32)
        high = np.full(len(low), high, float)
        self._highs.addRows(len(low), low, high, len(order), starts, columns, value[order])

    def rows_with_basic_slack(self) -> NDArray[np.bool_]:
        """The rows that can be removed without spoiling the warm start."""
        basic = np.asarray(self._highs.getBasicVariables()[1])
        marked = np.zeros(self._highs.getNumRow(), bool)
        marked[-1 - basic[basic < 0]] = True
        return marked

    def remove_rows(self, rows: NDArray[np.int64]) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def run(self, clock: Clock, iterations: float | None = None, nodes: int = 1) -> Solution | None:
        """Solve within the limits. Returns None if there is no usable solution.

        `iterations` limits the simplex method, and `nodes` the tree of an integer program.
        """
        highs = self._highs
        size = highs.getNumRow() + highs.getNumCol()
        if clock.expired():
            return None
        if iterations is None:
            iterations = _ITERATIONS_PER_ROW_OR_COLUMN * size
        self._set(
            simplex_iteration_limit=int(min(max(iterations, 1), 1e9)),
            mip_max_nodes=max(nodes, 1),
            time_limit=highs.getRunTime() + min(clock.left(), 1e9),
        )
        events = [highs.cbMipInterrupt] * self._integer
        if size > _INTERRUPTIBLE_SIZE:
            events += [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]

        def poll(event: Any) -> None:  # Running Python here also lets it handle Ctrl-C.
            event.interrupt(clock.interrupted)

        for event in events:
            event.subscribe(poll)
        try:
            failed = highs.run() == highspy.HighsStatus.kError
        finally:
            for event in events:
                event.unsubscribe(poll)
        self.iterations = max(highs.getInfo().simplex_iteration_count, 0)
        return None if failed else self._solution()

    def _solution(self) -> Solution | None:
        status, found = self._highs.getModelStatus(), self._highs.getSolution()
        values, rows, columns = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        if not found.dual_valid:
            rows, columns = np.zeros(self._highs.getNumRow()), np.zeros(len(values))
        if not (found.value_valid and all(np.isfinite(x).all() for x in (values, rows, columns))):
            return None
        optimal, stopped = status == _Status.kOptimal, status in _STOPPED_EARLY
        trusted = self._integer and (optimal or stopped)
        bound = self._highs.getInfo().mip_dual_bound if trusted else -np.inf
        return Solution(optimal, stopped, values, rows, columns, bound)
