"""Running a second method, to say what the first gains over it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from pycoflow.methods.method import Method, method_of
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.table import Kind
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Demand, ready_times
from pycoflow.model.instance import Instance
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import Run

Against = Method | Literal[False] | None
OnFailure = Callable[[Options, BaseException], None]
Finish = Callable[[Floats], Result | None]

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


def baseline_options(against: Against, options: Options, instance: Instance) -> Options | None:
    """Training jobs and classes for jobs always get one, since their answers rest on it."""
    if against is False:
        return None
    if against is None and (options.method.name == "fair" or options.quick_bound):
        return None
    optional = against is None and not (instance.steps.any() or options.per_job)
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
    width = np.diff(demand.flows.start)
    if len(width) > _MOST_COFLOWS or width.sum() > _FEW_FLOWS:
        return False

    def flows_before_each_completion(times: Floats) -> Ints:
        order = np.argsort(times)
        totals = np.append(0, np.cumsum(width[order]))
        return totals[np.searchsorted(times[order], done)]

    started = flows_before_each_completion(ready_times(demand.graph, done))
    return bool(width @ (started - flows_before_each_completion(done)) <= _FEW_RATES)


class BaselineRun:
    """Beside a search on a large instance, the baseline starts at once on one spare thread."""

    def __init__(
        self, routed: Routed, options: Options, main: Options, on_failure: OnFailure | None
    ) -> None:
        self.options = options
        self.is_optional = isinstance(options, _Optional)
        self.ran_out_of_time = False
        self._routed = routed
        self._on_failure = on_failure
        large = _FEW_FLOWS < len(routed.given.flows.duration) <= _MANY_FLOWS
        few_coflows = len(routed.given.min_duration) <= _MOST_COFLOWS
        self._beside_search = large and few_coflows and main.kind is Kind.SEARCH

    @contextmanager
    def started(self, clock: Clock, shares_limit: bool) -> Iterator[Finish]:
        """Yield a function from the method's completion times to the baseline's result, if any.

        The baseline has what is left of this clock's limit, or else a limit of its own.
        """

        def new_clock() -> Clock:
            if not shares_limit:
                return clock.separate(silent=True)
            return clock.overtime(clock.left() + _OVERTIME_SECONDS if clock.has_limit else None)

        def finish(done: Floats) -> Result | None:
            if self.is_optional and not (self._beside_search or is_cheap(self._routed.given, done)):
                return None
            try:
                with clock.phase("baseline"):
                    return pending.result() if pending else self._run(self.options, new_clock())
            except (OutOfTime, Interrupted):
                self.ran_out_of_time = not clock.interrupted
            except Exception as error:
                if self._on_failure is None:
                    raise
                self._on_failure(self.options, error)
            return None

        beside = new_clock()
        with ThreadPoolExecutor(1) as pool:
            at_once = self._beside_search and self.options.thread_count() > 1
            pending = None
            if at_once and self._is_compiled():
                pending = pool.submit(self._run, replace(self.options, threads=1), beside)
            try:
                yield finish
            finally:
                beside.interrupt()  # Nobody should wait for the baseline of a run that failed.

    def _is_compiled(self) -> bool:
        """Numba compiles one kernel at a time, so a first run's baseline would delay the search."""
        from pycoflow.methods.policies import fair

        return self.options.method.name != "fair" or fair.is_compiled()

    def _run(self, options: Options, clock: Clock) -> Result:
        if clock.interrupted:
            raise Interrupted
        most = math.inf
        if self.is_optional:
            most = _MANY_RATES if self._beside_search else _FEW_RATES
        return Run(self._routed, options, clock, share=0.5, most_segments=most).result()
