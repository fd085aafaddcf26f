"""The steps that `solve`, `compare` and `sweep` all take on one problem.

1. Lay the instance out for the kernels.
2. For each method: prove a first bound, make a schedule and check it. Methods share that bound.
3. Run the baseline, unless it is one of the methods.
4. Time each training job alone.
5. Improve the bound if that was asked for, and give the best bound to every result.

After Ctrl-C, the steps that follow a schedule are cut short.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.answer import baseline_of
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.baselines import baseline_run
from pycoflow.solver.bounding import bound, proven_further, with_bound
from pycoflow.solver.result import Result
from pycoflow.solver.routed_runs import run_routed
from pycoflow.solver.single_run import prepare
from pycoflow.solver.step_times import times_alone

OnFailure = Callable[[Options, BaseException], None]


def answers(
    problem: Problem,
    runs: Sequence[Options],
    baseline: Options | None,
    clock: Clock,
    proof: Proof | None = None,
    on_failure: OnFailure | None = None,
) -> list[Result]:
    """A result for each of the `runs` that finishes.

    A single run shares the clock's time limit with all the other steps. Of several, each has the
    whole limit. `proof` is the first bound, if it is known already. Without `on_failure`, a
    method's error is raised.
    """
    single = len(runs) == 1
    labels = [options.method.label for options in runs]
    listed = baseline is not None and not single and baseline.method.label in labels
    with clock.catching_interrupt():
        with clock.phase("prepare"):
            demand = prepare(problem)
        unlimited = clock if single else clock.overtime(None)
        with baseline_run(
            problem, demand, None if listed else baseline, runs[0], unlimited
        ) as finish:
            if not (results := _run_each(problem, demand, runs, clock, proof, on_failure)):
                return []
            other = finish(results[0])
        if listed and baseline is not None:
            other = next((each for each in results if each.method == baseline.method.label), None)
        if other is not None:
            results = [replace(result, against=baseline_of(other, result)) for result in results]
        if problem.instance.steps.any() and not clock.interrupted:
            with clock.phase("alone"):
                alone = times_alone(min(results, key=lambda result: result.mean_job_time), clock)
            for result in results:
                plan = result.details.job_plan
                result.details.job_alone = (
                    plan.alone if plan else np.minimum(result.job_duration, alone)
                )
        results = _share_best_bound(results, demand, runs, clock if single else clock.separate())
    if not single:
        return results
    seconds = clock.seconds | {"total": clock.elapsed()}
    return [replace(results[0], interrupted=clock.interrupted, seconds=seconds)]


def _run_each(
    problem: Problem,
    demand: Demand,
    runs: Sequence[Options],
    clock: Clock,
    proof: Proof | None,
    on_failure: OnFailure | None,
) -> list[Result]:
    results, proving = list[Result](), clock.separate()
    for turn, options in enumerate(runs):
        try:
            if clock.interrupted and turn:
                raise KeyboardInterrupt
            own = clock
            if len(runs) > 1:
                neediest = max(runs, key=lambda o: (o.needs_lp, o.kind is Kind.SEARCH))
                proof = proof or bound(problem, demand, neediest, proving)
                own = clock.separate(options.method.label)
                if options.needs_lp:  # The LP is part of these methods' own cost.
                    own.include(proving)
            results.append(run_routed(problem, demand, options, own, proof))
        except (Exception, KeyboardInterrupt) as error:
            if on_failure is None:
                raise
            if isinstance(error, KeyboardInterrupt):
                clock.interrupt()
            on_failure(options, error)
    return results


def _share_best_bound(
    results: list[Result], demand: Demand, runs: Sequence[Options], clock: Clock
) -> list[Result]:
    """The search improves its own bound. For other methods that is done here, once."""
    lower, by = max((result.details.bound, result.bound_by) for result in results)
    if not clock.interrupted and all(options.kind is not Kind.SEARCH for options in runs):
        best = proven_further(min(results, key=lambda result: result.value), demand, runs[0], clock)
        lower, by = best.details.bound, best.bound_by
    return [with_bound(result, lower, by) for result in results]
