"""Running a second method, to say what the first gains over it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Literal

import numpy as np

from pycoflow.methods.method import Method, method_of
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.arrays import Floats, Ints, max_by, owners
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import Run

Against = Method | Literal[False] | None

_MOST_COFLOWS = 4000
"""With more, fair sharing is not run unless it is asked for."""
_FEW_FLOWS, _FEW_RATES = 100_000, 2e7
"""Fair sharing sets so many rates in under a second."""
_MANY_FLOWS, _MANY_RATES = 1_000_000, 2e8
"""Up to this size, fair sharing takes about as long as the search, and runs beside it."""
_OVERTIME_SECONDS = 0.3
"""How far a baseline may overrun the time limit. On small instances, that is all it needs."""


class _Optional(Options):
    """Of a baseline that nobody asked for, which runs only if it adds little time."""


def baseline_options(against: Against, options: Options, optional: bool) -> Options | None:
    if against is False:
        return None
    if against is None and (options.method.name == "fair" or options.quick_bound):
        return None
    return (_Optional if optional else Options)(
        method=against or method_of("fair"),
        seed=options.seed,
        interval=options.interval,
        threads=options.threads,
        keep_segments=False,
        quick_bound=True,
    )


def is_cheap(demand: Demand, done: Floats) -> bool:
    """Whether simulating fair sharing would add little to the run time.

    At each flow's end, it sets the rates of all active flows. `done` is of any other schedule.
    """
    graph = demand.graph
    width = np.diff(demand.flows.start)
    if len(width) > _MOST_COFLOWS or width.sum() > _FEW_FLOWS:
        return False
    later = owners(graph.start)
    freed = max_by(later, done[graph.pred] + graph.delay[later], len(done))

    def flows_before_each_completion(times: Floats) -> Ints:
        order = np.argsort(times)
        totals = np.append(0, np.cumsum(width[order]))
        return totals[np.searchsorted(times[order], done)]

    started = flows_before_each_completion(np.maximum(graph.release, freed))
    return bool(width @ (started - flows_before_each_completion(done)) <= _FEW_RATES)


class BaselineRun:
    """Beside a search on a large instance, the baseline starts at once on a thread of its own."""

    def __init__(self, problem: Problem, demand: Demand, options: Options, main: Options) -> None:
        self.options = options
        self.is_optional = isinstance(options, _Optional)
        self._problem = problem
        self._demand = demand
        large = _FEW_FLOWS < len(demand.flows.duration) <= _MANY_FLOWS
        few_coflows = len(demand.min_duration) <= _MOST_COFLOWS
        self._beside_search = large and few_coflows and main.kind is Kind.SEARCH
        self._pending: Future[Result | None] | None = None

    @contextmanager
    def started(self, clock: Clock, shares_limit: bool) -> Iterator[None]:
        """The baseline has what is left of this clock's limit, or else a limit of its own."""
        own = self._clock(clock, shares_limit)
        with ThreadPoolExecutor(1) as pool:
            if self._beside_search and self.options.thread_count() > 1 and self._is_compiled():
                self._pending = pool.submit(self._run, own)
            try:
                yield
            finally:
                own.interrupt()  # Nobody should wait for the baseline of a run that failed.

    def finish(self, done: Floats, clock: Clock, shares_limit: bool) -> Result | None:
        """The baseline's result, if it is worth its time and gets that. `done` is the method's."""
        if self.is_optional and not (self._beside_search or is_cheap(self._demand, done)):
            return None
        with clock.phase("baseline"):
            if self._pending is not None:
                return self._pending.result()
            return self._run(self._clock(clock, shares_limit))

    @staticmethod
    def _clock(clock: Clock, shares_limit: bool) -> Clock:
        if not shares_limit:
            return clock.separate(silent=True)
        return clock.overtime(clock.left() + _OVERTIME_SECONDS if clock.has_limit else None)

    def _is_compiled(self) -> bool:
        """Numba compiles one kernel at a time, so a first run's baseline would delay the search."""
        from pycoflow.methods.policies import fair

        return self.options.method.name != "fair" or fair.is_compiled()

    def _run(self, clock: Clock) -> Result | None:
        most = math.inf
        if self.is_optional:
            most = _MANY_RATES if self._beside_search else _FEW_RATES
        with suppress(OutOfTime, Interrupted):
            if not clock.expired():
                problem, demand = self._problem, self._demand
                return Run(
                    problem, demand, self.options, clock, share=0.5, most_segments=most
                ).result()
        return None
