"""The steps that `solve`, `compare` and `sweep` all take on one problem, and their shares of time.

1. Lay the instance out for the kernels.
2. For each method: prove a first bound, make a schedule and spend the default effort on it. Methods
   share that bound.
3. Run the baseline, unless it is one of the methods.
4. Search on, if that was asked for. Check the schedule, and run the other ECMP draws.
5. Time each training job alone, and on an infinitely fast network.
6. Improve the bound if that was asked for and no search has, and give it to every result.

Once there is a first checked schedule, a time limit or Ctrl-C cuts the other steps short.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from pycoflow.bounds.proof import Proof
from pycoflow.jit import sized
from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import Candidate, Routed
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.scheduler import Scheduler
from pycoflow.methods.search.start import STAND_IN, first_bound
from pycoflow.methods.search.state import SearchState, Task
from pycoflow.methods.table import Kind
from pycoflow.model.answer import baseline_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.baselines import BaselineRun, OnFailure
from pycoflow.solver.bounding import with_bound
from pycoflow.solver.draws import count_draws, with_draws
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import Run
from pycoflow.solver.step_times import add_other_situations
from pycoflow.solver.verdicts import Checking

_SHARE_BEFORE_A_BASELINE = 0.6
"""Of a time limit, what the default effort may take if a required baseline must follow."""
_SHARE_WITH_TRAINING_JOBS = 0.85
"""Of the time left, what a longer search may take if the jobs must then be timed alone."""


def answers(
    problem: Problem,
    runs: Sequence[Options],
    baseline: Options | None,
    clock: Clock,
    proof: Proof | None = None,
    on_failure: OnFailure | None = None,
    first: Candidate | None = None,
) -> list[Result]:
    """A result for each of the `runs` that finishes.

    A single run shares the clock's time limit with all the other steps. Of several, each has the
    whole limit. `proof` is the first bound, if it is known already. Without `on_failure`, a
    method's error is raised. `first` is a single run's schedule, if that was made already.
    """
    single = len(runs) == 1
    with clock.catching_interrupt():
        with clock.phase("prepare"):
            routed = Routed(problem)
        other = None
        if baseline is not None and not _is_among(baseline, runs):
            other = BaselineRun(routed, baseline, runs[0], on_failure)
        if single:
            run = partial(_run_one, routed, runs[0], clock, proof, baseline, other, first)
            results = _guarded(run, runs[0], clock, on_failure)
        else:
            results = _run_several(routed, runs, clock, proof, baseline, other, on_failure)
        if not results:
            return []
        afterwards = clock if single else clock.separate()
        stand_in = Options(method=method_of(STAND_IN), interval=runs[0].interval)
        add_other_situations(results, [stand_in, *runs], baseline, afterwards)
        results = _share_best_bound(results, routed, runs, afterwards)
    if not single:
        return results
    seconds = clock.seconds | {"total": clock.elapsed()}
    return [replace(results[0], interrupted=clock.interrupted, seconds=seconds)]


def _is_among(baseline: Options, runs: Sequence[Options]) -> bool:
    """Whether the baseline needs no run of its own. A plan for jobs starts from fair sharing."""
    if len(runs) == 1:
        return runs[0].per_job and baseline.method.name == "fair"
    return baseline.method.label in [options.method.label for options in runs]


def _guarded(
    run: Callable[[], Result], options: Options, clock: Clock, on_failure: OnFailure | None
) -> list[Result]:
    try:
        return [run()]
    except (Exception, KeyboardInterrupt) as error:
        if on_failure is None:
            raise
        if isinstance(error, KeyboardInterrupt):
            clock.interrupt()
        on_failure(options, error)
        return []


def _run_one(
    routed: Routed,
    options: Options,
    clock: Clock,
    proof: Proof | None,
    baseline: Options | None = None,
    other: BaselineRun | None = None,
    first: Candidate | None = None,
) -> Result:
    """The baseline runs before any search beyond the default, which takes all the time left."""
    problem = routed.problem
    required = other is not None and not other.is_optional
    with other.started(clock, shares_limit=True) if other else nullcontext() as finish:
        began = clock.elapsed()
        share = _SHARE_BEFORE_A_BASELINE if required else 1.0
        run = Run(routed, options, clock, proof, share=share, first=first)
        default_seconds = clock.elapsed() - began + clock.reserved
        if finish is not None:
            against = finish(run.state.best.done)
        else:
            against = None if baseline is None else run.fair_result()
    training = problem.instance.steps.any()
    run.improve((_SHARE_WITH_TRAINING_JOBS if training else 1.0) / count_draws(problem))
    result = with_draws(run.result(), options, clock, default_seconds)
    notes = result.notes
    if other is not None and required and other.ran_out_of_time:
        notes += (f"The time limit was too short for the baseline {other.options.method.label}.",)
    seconds = clock.seconds | {"total": clock.elapsed()}
    return replace(_compared(result, against), notes=notes, seconds=seconds)


def _compared(result: Result, against: Result | None) -> Result:
    return result if against is None else replace(result, against=baseline_of(against, result))


def _run_several(
    routed: Routed,
    runs: Sequence[Options],
    clock: Clock,
    proof: Proof | None,
    baseline: Options | None,
    other: BaselineRun | None,
    on_failure: OnFailure | None,
) -> list[Result]:
    def run_next(options: Options) -> Result:
        nonlocal proof
        if clock.interrupted and options is not runs[0]:
            raise KeyboardInterrupt
        neediest = max(runs, key=lambda each: (each.needs_lp, each.kind is Kind.SEARCH))
        proof = proof or first_bound(routed.problem, routed.given, neediest, clock.separate())
        return _run_one(routed, options, clock.separate(options.method.label), proof)

    results: list[Result] = []
    against = None
    with other.started(clock, shares_limit=False) if other else nullcontext() as finish:
        for options in runs:
            finished = _guarded(partial(run_next, options), options, clock, on_failure)
            results += finished
            if finished and baseline and options.method.label == baseline.method.label:
                against = finished[0]
        if finish is not None and results:
            against = finish(routed.problem.reduction.completion(results[0].details.done))
    return [_compared(each, against) for each in results]


def _share_best_bound(
    results: list[Result], routed: Routed, runs: Sequence[Options], clock: Clock
) -> list[Result]:
    """The search improves its own bound. For other methods that is done here, once."""
    reduction, options = routed.problem.reduction, runs[0]
    lower, by = max((result.details.bound, result.bound_by) for result in results)
    searched = any(each.kind is Kind.SEARCH and not each.per_job for each in runs)
    if options.asks_for_more and not (searched or options.quick_bound):
        from pycoflow.methods.search.table import for_bounds

        done = min(results, key=lambda result: result.value).details.done
        best = Candidate(routed=routed, done=reduction.completion(done))
        task = Task(options, SearchParameters(), options.seed, Checking(options, False).simulate)
        state = SearchState(task, clock, Proof(lower - reduction.offset, by), best)
        with sized(routed.problem.size):
            Scheduler([for_bounds(routed.problem.objective)], state).run_rounds()
        lower, by = max((lower, by), (state.proof.bound + reduction.offset, state.proof.by))
    return [with_bound(result, lower, by) for result in results]
