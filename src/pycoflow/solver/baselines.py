"""Running a second method, to say what the first gains over it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from pycoflow.methods.method import Method, method_of
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.result import Result
from pycoflow.solver.routed_runs import run_routed

Against = Method | Literal[False] | None

_MOST_COFLOWS = 4000
"""With more, fair sharing is not run unless it is asked for."""
_FEW_FLOWS, _FEW_RATES = 100_000, 2e7
"""Fair sharing sets so many rates in under a second."""
_MANY_FLOWS, _MANY_RATES = 1_000_000, 2e8
"""Up to this size, fair sharing takes about as long as the search, and runs beside it."""
_PART_OF_A_LIMIT = 0.05
"""A baseline that nobody asked for may overrun a time limit by this part of it."""


def baseline_options(against: Against, options: Options, optional: bool) -> Options | None:
    if against is False:
        return None
    if against is None and (options.method.name == "fair" or options.quick_bound):
        return None
    return Options(
        method=against or method_of("fair"),
        seed=options.seed,
        interval=options.interval,
        threads=options.threads,
        keep_segments=False,
        quick_bound=True,
        most_segments=_FEW_RATES if optional else None,
    )


def is_cheap(answer: Answer, demand: Demand) -> bool:
    """Whether fair sharing would be. At each flow's end, it sets all active flows' rates."""
    width = np.diff(demand.flows.start)[: len(answer.ready)]
    if len(width) > _MOST_COFLOWS or width.sum() > _FEW_FLOWS:
        return False

    def flows_before_each_completion(times: Floats) -> Ints:
        order = np.argsort(times)
        totals = np.append(0, np.cumsum(width[order]))
        return totals[np.searchsorted(times[order], answer.completion)]

    started, ended = map(flows_before_each_completion, (answer.ready, answer.completion))
    return bool(width @ (started - ended) <= _FEW_RATES)


def _is_compiled(baseline: Options | None) -> bool:
    from pycoflow.methods.policies import fair

    return baseline is not None and (baseline.method.name != "fair" or fair.is_compiled())


@contextmanager
def baseline_run(
    problem: Problem, demand: Demand, baseline: Options | None, main: Options, clock: Clock
) -> Iterator[Callable[[Result], Result | None]]:
    """Yield a function that takes the main result, and returns the baseline's if there is one.

    Beside a search on a large instance, the baseline starts at once on a thread of its own.
    """
    optional = baseline is not None and baseline.most_segments is not None
    large = (
        _FEW_FLOWS < len(demand.flows.duration) <= _MANY_FLOWS
        and len(demand.min_duration) <= _MOST_COFLOWS
    )
    beside_search = baseline is not None and large and main.kind is Kind.SEARCH
    limit = None
    if optional and clock.limit is not None:
        limit = clock.left() + _PART_OF_A_LIMIT * clock.limit
    own_clock = clock.overtime(limit)
    if baseline is not None and beside_search:
        rates = _MANY_RATES if optional else None
        baseline = replace(baseline, most_segments=rates)

    def simulate() -> Result | None:
        with suppress(OutOfTime, Interrupted):
            if baseline is not None and not own_clock.expired():
                return run_routed(problem, demand, baseline, own_clock, None)
        return None

    with ThreadPoolExecutor(1) as pool:
        # Numba compiles one kernel at a time, so a first run's baseline would delay the search.
        at_once = beside_search and main.thread_count() > 1 and _is_compiled(baseline)
        pending = pool.submit(simulate) if at_once else None

        def finish(result: Result) -> Result | None:
            if baseline is None or (optional and not (beside_search or is_cheap(result, demand))):
                return None
            with clock.phase("baseline"):
                return simulate() if pending is None else pending.result()

        try:
            yield finish
        finally:
            own_clock.interrupt()  # Nobody should wait for the baseline of a run that failed.
