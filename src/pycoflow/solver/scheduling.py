"""The schedule of a run, by whichever kind of method, with the checker's verdict on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.checking.checker import Checker, Timed, check
from pycoflow.engine.offline.placement import fixed_plan, place
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import SMALL
from pycoflow.lazy import load
from pycoflow.methods.cores import least_loaded
from pycoflow.methods.options import Options
from pycoflow.methods.orders.given import order_of, user_cores
from pycoflow.methods.orders.paper import paper_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.policies.simulate import (
    SegmentStore,
    run_in_classes,
    run_job_classes,
    run_policy,
)
from pycoflow.methods.table import Kind
from pycoflow.model.answer import ClassChange, JobPlan
from pycoflow.model.arrays import Ints
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.model.usage import Usage
from pycoflow.progress import Clock, OutOfTime
from pycoflow.solver.bounding import bound
from pycoflow.threads import in_parallel, pipelined


class Outcome(NamedTuple):
    verdict: Timed
    schedule: Schedule | None
    segments: int
    usage: Usage | None
    order: Ints | None = None
    changes: Sequence[ClassChange] = ()
    job_plan: JobPlan | None = None


def make_schedule(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof
) -> tuple[Outcome, Proof]:
    """Methods work on the problem without round trips. The checker sees the problem as given."""
    reduced = problem.reduction.problem
    method = options.method
    if options.per_job:
        return _with_job_classes(problem, demand, options, clock), proof
    if options.kind is Kind.POLICY:
        return _simulated(problem, demand, options, clock, None), proof
    with clock.phase("schedule"):
        if options.needs_lp and proof.paper is not None:
            order = paper_order(demand, proof.paper)
        elif options.needs_lp and proof.point is not None:
            order = topological(demand.graph, proof.point, reduced.due)
        else:
            order = order_of(method, problem, demand)
    if options.classes is not None and options.kind is not Kind.SEARCH:
        return _simulated(problem, demand, options, clock, order), proof
    with clock.phase("schedule"):
        if method.core_rule is None:
            plan = fixed_plan(order, least_loaded(reduced, demand, order))
        else:
            users = order[order < problem.instance.num_coflows]
            plan = fixed_plan(order, user_cores(method.core_rule, problem, demand, users))
        placement = place(demand, plan, options.thread_count(), clock)
    if options.kind is not Kind.SEARCH:
        return _checked(problem, placement.schedule(problem.instance.origin), order, clock), proof

    # With classes, this search only finds a start and a bound.
    own = options if options.classes is None else replace(options, time_limit=None, gap=None)
    search = load(problem.objective.search)(reduced, demand, proof, plan, placement, clock, own)
    del placement  # The search lets go of it as soon as it has a better one.
    schedule, order = search.run()
    if options.classes is None:
        return _checked(problem, schedule, order, clock), search.proof

    from pycoflow.methods.search.in_classes import ClassSearch

    with clock.phase("search"):
        order = ClassSearch(reduced, demand, options, clock).run(
            search.done, order, search.proof.bound
        )
    return _simulated(problem, demand, options, clock, order), search.proof


def _with_job_classes(problem: Problem, demand: Demand, options: Options, clock: Clock) -> Outcome:
    from pycoflow.methods.search.job_classes import JobClassSearch

    with clock.phase("search"):
        plan = JobClassSearch(problem, demand, options, clock).run()
    outcome = _simulated(problem, demand, options, clock, None, plan)
    ready, level = outcome.verdict.ready.tolist(), plan.job_class[problem.instance.job].tolist()
    sending = np.flatnonzero(np.diff(demand.flows.start)).tolist()
    changes = sorted(ClassChange(ready[k], k, level[k]) for k in sending)
    return outcome._replace(changes=changes, job_plan=plan)


def can_bound_meanwhile(problem: Problem, options: Options) -> bool:
    """A policy has no use for the bound, which can take a third thread, after the checker's."""
    threaded = options.thread_count() > (2 if options.threads else 1) and problem.size > SMALL
    return threaded and options.kind is Kind.POLICY and options.time_limit is None


def simulate_and_bound(
    problem: Problem, demand: Demand, options: Options, clock: Clock
) -> tuple[Outcome, Proof]:
    aside = clock.part(1)

    def simulate() -> Outcome:
        try:
            return _simulated(problem, demand, options, clock, None)
        except BaseException:
            aside.interrupt()  # Nobody should wait for a bound on no schedule.
            raise

    both = in_parallel(simulate, lambda: bound(problem, demand, options, aside), threaded=True)
    clock.seconds = clock.seconds | aside.seconds
    return both


def _simulated(
    problem: Problem,
    demand: Demand,
    options: Options,
    clock: Clock,
    order: Ints | None,
    plan: JobPlan | None = None,
) -> Outcome:
    """A policy, an order in classes, or a class for each job. Its many segments are checked as they
    stream.
    """
    checker, usage = Checker(problem), Usage(problem) if options.keep_segments else None
    store = SegmentStore(usage.add if usage else None, options.keep_segments)

    def sink(part: Schedule) -> None:
        checker.feed(part)
        store(part)
        if store.segments > (options.most_segments or np.inf):
            raise OutOfTime

    threaded = options.thread_count() > 1 and problem.size > SMALL
    with clock.phase("simulate"), pipelined(sink, threaded) as handed:
        setup = Setup(problem.reduction.problem, demand, handed, options.interval)
        changes: Sequence[ClassChange] = ()
        if plan is not None:
            run_job_classes(plan.job_class, setup, clock)
        elif options.classes is None:
            run_policy(options.method.policy(), setup, clock)
        else:
            changes = run_in_classes(
                options.method.policy() if order is None else order, options.classes, setup, clock
            )
    schedule = store.schedule(problem.instance.origin)
    usage = usage if schedule is None else None
    return Outcome(checker.verdict(), schedule, store.segments, usage, order, changes)


def _checked(problem: Problem, schedule: Schedule, order: Ints | None, clock: Clock) -> Outcome:
    with clock.phase("check"):
        return Outcome(check(problem, schedule), schedule, len(schedule), None, order)
