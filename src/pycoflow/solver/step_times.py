"""The jobs' times in two other situations: each job alone, and an infinitely fast network.

Both are found by running the situation. A built-in order or policy runs again as it is. A search
would take too long, and the user's own method knows only the user's instance. For those, the best
of the stand-ins below and of the result's own schedule counts, since that schedule stays valid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options
from pycoflow.model.arrays import Flags, Floats, Ints, max_by, min_by, offsets
from pycoflow.model.demand import Demand, heads
from pycoflow.model.instance import Instance
from pycoflow.model.job_times import job_durations
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import prepare, run

_STAND_INS = {name: method_of(name) for name in ("fair", "critical-path")}


def add_other_situations(
    results: Sequence[Result], runs: Sequence[Options], baseline: Options | None, clock: Clock
) -> None:
    """Fill in `job_local` and `job_alone` of results on one problem, while the clock lasts."""
    instance = results[0].instance
    local = ~instance.on_network[instance.flow_src]
    by_label = {options.method.label: options for options in runs}
    for result in results:
        if (plan := result.details.job_plan) is not None:
            result.details.job_alone = plan.alone
    with suppress(Interrupted, OutOfTime):
        if local.any():
            with clock.phase("inside hosts"):
                _add_local_times(results, by_label, local, clock)
        if instance.steps.any():
            with clock.phase("alone"):
                _add_times_alone(results, by_label, baseline, clock)


def _add_local_times(
    results: Sequence[Result], runs: dict[str, Options], local: Flags, clock: Clock
) -> None:
    instance = results[0].instance
    inside = _with_flows(instance, local)
    problem = Problem(inside, objective_name=results[0].objective)
    demand = prepare(problem)
    # Until it is simulated, the longest path stands in. It is right if no two coflows overlap.
    earliest = heads(demand.graph, demand.min_duration) + demand.min_duration
    for result in results:
        result.details.job_local = job_durations(inside, earliest)
    senders = instance.job[instance.flow_coflow[~local]]
    unaffected = ~np.isin(np.arange(len(instance.job_ids)), senders) & _independent(instance)
    durations = _simulator(problem, demand, clock)
    for result in results:
        best = result.job_duration
        if not unaffected.all():
            best = np.min([*_candidates(runs[result.method], best, durations)], axis=0)
        result.details.job_local = np.where(unaffected, result.job_duration, best)


def _add_times_alone(
    results: Sequence[Result], runs: dict[str, Options], baseline: Options | None, clock: Clock
) -> None:
    """A job's time alone is the better of its method's and the baseline's."""
    simulators: dict[tuple[Problem, int], Callable[[Options], Floats]] = {}
    for result in (result for result in results if result.details.job_plan is None):
        problem, instance = result.details.problem, result.instance
        shared = [(runs[result.method], result.job_duration)]
        if baseline is not None and result.against is not None:
            shared.append((baseline, result.against.job_duration))
        undisturbed = _shares_no_link(problem)
        for job in np.flatnonzero((instance.steps > 0) & _independent(instance)).tolist():
            if undisturbed[job]:
                result.details.job_alone[job] = min(times[job] for _, times in shared)
                continue
            if (problem, job) not in simulators:
                alone = _only(problem, job)
                simulators[problem, job] = _simulator(alone, prepare(alone), clock)
            result.details.job_alone[job] = min(
                candidate[0]
                for options, times in shared
                for candidate in _candidates(
                    options, times[job : job + 1], simulators[problem, job]
                )
            )


def _candidates(
    options: Options, own: Floats, durations: Callable[[Options], Floats]
) -> Iterator[Floats]:
    """The jobs' durations under a method, or under each of its stand-ins."""
    method = options.method
    plain = Options(interval=options.interval, threads=options.threads)
    if method.name is not None and not method.needs_lp and method.core_rule is None:
        yield durations(replace(plain, method=method, classes=options.classes))
    elif options.per_job:
        yield durations(replace(plain, method=_STAND_INS["fair"]))
    else:
        yield own
        yield from (durations(replace(plain, method=other)) for other in _STAND_INS.values())


def _simulator(problem: Problem, demand: Demand, clock: Clock) -> Callable[[Options], Floats]:
    """A function that gives the jobs' durations under a method, and runs each method once."""
    known: dict[tuple[object, int | None], Floats] = {}

    def durations(options: Options) -> Floats:
        key = options.method.given, options.classes
        if key not in known:
            own = clock.part(1)
            own.check()
            quick = replace(options, quick_bound=True, keep_segments=False)
            known[key] = run(problem, demand, quick, own, None).job_duration
        return known[key]

    return durations


def _independent(instance: Instance) -> Flags:
    """Whether each job waits for no other."""
    earlier, later = (instance.job[coflows] for coflows in instance.arcs())
    return ~np.isin(np.arange(len(instance.job_ids)), later[earlier != later])


def _shares_no_link(problem: Problem) -> Flags:
    instance, paths = problem.instance, problem.topology.paths()
    used = paths >= 0
    job = np.broadcast_to(instance.job[instance.flow_coflow][:, None], paths.shape)[used]
    link, count = paths[used], len(problem.links.capacity)
    users = job.astype(np.float64)
    shared = min_by(link, users, count) < max_by(link, users, count)
    return ~np.isin(np.arange(len(instance.job_ids)), job[shared[link]])


def _with_flows(instance: Instance, flows: Flags) -> Instance:
    return replace(
        instance,
        flow_coflow=instance.flow_coflow[flows],
        flow_src=instance.flow_src[flows],
        flow_dst=instance.flow_dst[flows],
        flow_size=instance.flow_size[flows],
    )


def _only(problem: Problem, job: int) -> Problem:
    """One job that waits for no other, on the same hosts and routes."""
    instance = problem.instance
    kept = instance.job == job
    flows = kept[instance.flow_coflow]
    earlier, later = instance.arcs()
    number: Ints = np.cumsum(kept) - 1
    own = replace(
        _with_flows(instance, flows),
        coflow_ids=tuple(instance.coflow_ids[k] for k in np.flatnonzero(kept)),
        job_ids=(instance.job_ids[job],),
        flow_coflow=number[instance.flow_coflow[flows]].astype(np.int32),
        release=instance.release[kept],
        weight=instance.weight[kept],
        delay=instance.delay[kept],
        deadline=instance.deadline[kept],
        marker=instance.marker[kept],
        round_trips=instance.round_trips[kept],
        depth=instance.depth[kept],
        job=np.zeros(kept.sum(), np.int64),
        job_weight=instance.job_weight[job : job + 1],
        pred_start=offsets(np.diff(instance.pred_start)[kept]),
        pred=number[earlier[kept[later]]],
    )
    return problem.restricted_to(own, flows)
