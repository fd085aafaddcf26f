"""The first bound and the first schedule of a run. For most methods, that is the whole run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from pycoflow.bounds.proof import Proof, Request
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import SMALL, sized
from pycoflow.lazy import load
from pycoflow.methods.options import Options
from pycoflow.methods.orders.given import order_of, user_cores
from pycoflow.methods.orders.paper import paper_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.policies.simulate import Run, simulate_policy
from pycoflow.methods.search.candidates import Candidate, Routed
from pycoflow.methods.search.state import SearchState, Task, placed
from pycoflow.methods.table import Kind
from pycoflow.model.arrays import Ints
from pycoflow.model.demand import Demand
from pycoflow.model.objectives import Objective
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.threads import in_parallel

STAND_IN = "sincronia-online"
"""The policy that `auto` starts from where list scheduling would take too long."""

_LP_SHARE = 0.9
"""Of a time limit, what the linear programs may take for `paper`; for the others, half as much."""
_MANY_WITH_PRECEDENCE = 1000
"""With more coflows and precedence, solving the LPs exactly closes under 1% of a wide gap. By
default, the search then makes do with their first approximation.
"""


def start(
    task: Task, routed: Routed, clock: Clock, proof: Proof | None, first: Candidate | None = None
) -> SearchState:
    """Prove a first bound and make the method's own schedule, unless they are given."""
    options, problem = task.options, routed.problem
    policy = _policy(task, routed)
    if proof or first or (policy is None and options.needs_lp):
        proof = proof or first_bound(problem, routed.given, options, clock)
        return SearchState(task, clock, proof, first or first_schedule(task, routed, clock, proof))

    # The schedule has no use for the bound. So it comes first, or beside it if it is a simulation.
    # The bound then takes a third thread, after the checker's.
    spare_thread = options.thread_count() > (2 if options.threads else 1)
    aside = clock.part(1)

    def schedule() -> Candidate:
        try:
            return first_schedule(task, routed, clock, None)
        except BaseException:
            aside.interrupt()  # Nobody should wait for a bound on no schedule.
            raise

    bound = partial(first_bound, problem, routed.given, options, aside)
    threaded = policy is not None and spare_thread and problem.size > SMALL
    first, proof = in_parallel(schedule, bound, threaded)
    clock.seconds = clock.seconds | aside.seconds
    return SearchState(task, clock, proof, first)


def first_bound(
    problem: Problem,
    demand: Demand,
    options: Options,
    clock: Clock,
    objective: Objective | None = None,
) -> Proof:
    """The bounds that need no schedule to guide them, by default on the problem's own objective."""
    objective = objective or problem.objective
    # Only `paper` has a use for a long LP. For the rest, other bounds gain more in that time.
    long_lp = options.kind is Kind.PAPER and objective.linear
    large = len(demand.graph.pred) and len(demand.min_duration) > _MANY_WITH_PRECEDENCE
    brief = large and options.kind is Kind.SEARCH and not options.asks_for_more
    request = Request(
        quick=options.quick_bound and not options.needs_lp,
        paper=options.needs_lp,
        threads=options.thread_count(),
        seconds=max(clock.left(), 1) if long_lp and clock.has_limit else float(not brief),
    )
    reduced = problem.reduction.problem
    began = clock.elapsed()
    with clock.phase("bound"), clock.catching_interrupt(), sized(reduced.size):
        share = clock.part(_LP_SHARE if long_lp else _LP_SHARE / 2)
        proof: Proof = load(objective.first_bound)(reduced, demand, request, share)
    return proof._replace(seconds=clock.elapsed() - began)


def first_schedule(
    task: Task, routed: Routed, clock: Clock, proof: Proof | None, order: Ints | None = None
) -> Candidate:
    """The method's schedule on these routes. `order` replaces that of the linear program."""
    options, method = task.options, task.options.method
    classes = None if options.per_job else options.classes
    if (policy := _policy(task, routed)) is not None:
        play = partial(simulate_policy, policy(), classes=classes)
        return task.simulate_checked(routed, play, None, clock)
    with clock.phase("schedule"):
        if order is None:
            order = _order(options, routed, proof)
        cores = None
        if method.core_rule is not None:
            users = order[order < routed.problem.instance.num_coflows]
            cores = user_cores(method.core_rule, routed.problem, routed.given, users)
        if classes is None or options.kind is Kind.SEARCH:
            plan = routed.fixed_plan(order, cores)
            return placed(routed, plan, routed.given, clock, options.thread_count())

    def in_classes(setup: Setup, clock: Clock) -> Run:
        return simulate_policy(order, setup._replace(cores=cores), clock, classes)

    return task.simulate_checked(routed, in_classes, order, clock)


def is_too_large_to_place(task: Task, problem: Problem) -> bool:
    """Once its flows have routes."""
    large = problem.instance.num_flows > task.parameters.most_routed_flows
    return large and problem.fabric.routing != "spray" and not problem.objective.counts_deadlines


def _policy(task: Task, routed: Routed) -> Callable[[], Any] | None:
    """What gives the policy that makes the first schedule, if a policy makes it."""
    options = task.options
    if options.kind is Kind.POLICY:
        return options.method.policy
    if options.per_job:
        return lambda: "fair"
    too_large = routed.problem.routes is not None and is_too_large_to_place(task, routed.problem)
    if options.kind is Kind.SEARCH and too_large:
        return lambda: STAND_IN
    return None


def _order(options: Options, routed: Routed, proof: Proof | None) -> Ints:
    if not options.needs_lp:
        return order_of(options.method, routed.problem, routed.given)
    assert proof is not None and proof.point is not None
    if proof.paper is not None:
        return paper_order(routed.given, proof.paper)
    return topological(routed.given.graph, proof.point, routed.reduced.due)
