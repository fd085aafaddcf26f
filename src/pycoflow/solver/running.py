"""One method on one problem: the bound, the schedule, the check, and further proof."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pycoflow.bounds.proof import Proof, Request
from pycoflow.checking.checker import Checker, Timed, check
from pycoflow.engine.offline.placement import fixed_plan, place
from pycoflow.engine.online.simulator import Setup
from pycoflow.errors import InputError, ScheduleError, quote
from pycoflow.jit import SMALL, sized
from pycoflow.lazy import load
from pycoflow.methods.cores import least_loaded
from pycoflow.methods.options import Options
from pycoflow.methods.orders.given import user_cores
from pycoflow.methods.orders.named import named_order
from pycoflow.methods.orders.paper import guarantee, paper_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.policies.running import Keeper, run_in_classes, run_policy
from pycoflow.methods.table import Kind
from pycoflow.model.answer import ClassChange, Workings
from pycoflow.model.arrays import Floats, Ints, ranks
from pycoflow.model.demand import Demand, demand_of, heads
from pycoflow.model.objectives import LATE, Objective
from pycoflow.model.problem import Problem, checked_bound
from pycoflow.model.schedule import Schedule
from pycoflow.model.usage import Usage
from pycoflow.progress import Clock, OutOfTime
from pycoflow.solver.result import Result
from pycoflow.threads import one_behind, side_by_side

_LP_SHARE = 0.9
"""Of a time limit, what the linear programs may take for `paper`; for the others, half as much."""
_CHECK_A_FLOW, _CHECK_A_COFLOW = 7e-7, 2e-6
"""Seconds kept back from a limit, since even an expired run must be checked."""


def check_applies(problem: Problem, options: Options) -> None:
    if options.classes is not None and not options.ranks_coflows:
        raise InputError(
            f"the method {quote(options.name)} has no order of whole coflows for classes to "
            "enforce. Drop --classes, or use a method such as auto, bssi or sincronia-online."
        )
    if options.kind is Kind.PAPER and not problem.objective.is_time:
        raise InputError(
            'the method "paper" does not apply to deadlines: its programs are for completion '
            "times. Use the default method."
        )
    if options.kind is Kind.PAPER and not problem.is_papers:
        raise InputError(
            'the method "paper" does not apply: its programs and its guarantee are for identical '
            "cores with equal ports and no racks. Use the default method."
        )


def prepare(problem: Problem) -> Demand:
    with sized(problem.size):
        return demand_of(problem)


def bound(
    problem: Problem,
    demand: Demand,
    options: Options,
    clock: Clock,
    objective: Objective | None = None,
) -> Proof:
    """The bounds that need no schedule to guide them, by default on the problem's own objective."""
    objective = objective or problem.objective
    # Only `paper` has a use for a long LP. For the rest, other bounds gain more in that time.
    long_lp = options.kind is Kind.PAPER and objective.is_time
    request = Request(
        quick=options.quick_bound and not options.needs_lp,
        paper=options.needs_lp,
        threads=options.thread_count(),
        seconds=max(clock.left(), 1) if long_lp and clock.limit else 1,
    )
    with clock.phase("bound"), clock.catching_interrupt(), sized(problem.size):
        share = clock.part(_LP_SHARE if long_lp else _LP_SHARE / 2)
        proof: Proof = load(objective.first_bound)(problem, demand, request, share)
        return proof


class _Outcome(NamedTuple):
    verdict: Timed
    schedule: Schedule | None
    segments: int
    usage: Usage | None
    order: Ints | None = None
    changes: Sequence[ClassChange] = ()


def run(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    """Solve from a proof that is already known, or else from a new one."""
    check_applies(problem, options)
    with clock.catching_interrupt(), sized(problem.size):
        clock.reserved = _CHECK_A_FLOW * len(demand.flows.duration) + _CHECK_A_COFLOW * len(
            demand.own
        )
        if proof is None and _can_bound_meanwhile(problem, options):
            outcome, proof = _simulated_and_bound(problem, demand, options, clock)
        else:
            proof = proof or bound(problem, demand, options, clock)
            outcome, proof = _schedule(problem, demand, options, clock, proof)
        for_deadlines = proof
        if problem.instance.has_deadlines and problem.objective.is_time:
            for_deadlines = bound(problem, demand, options, clock, LATE)
        zero = np.zeros_like(demand.own)
        instant, compute = (
            heads(demand.graph._replace(release=r), zero) for r in (demand.graph.release, zero)
        )
    verdict = outcome.verdict
    if not verdict.ok:
        raise ScheduleError(f"the checker refused the schedule: {verdict.violations[0].message}.")
    lp, origin = proof.paper, problem.instance.origin
    proven = lp is not None and options.needs_lp and options.core_rule is None
    proven = proven and options.classes is None
    result = Result(
        instance=problem.instance,
        method=options.name if options.order is None else "order",
        mode=problem.mode,
        objective=problem.objective.name,
        cores=problem.cores,
        value=verdict.value,
        base=problem.absolute(problem.base),
        **_bounded(problem, verdict.completion, proof),
        on_time_bound=_most_on_time(problem, verdict.completion, for_deadlines),
        lp_gap=None if lp is None else lp.gap,
        guarantee=guarantee(problem, lp) if lp and proven else None,
        verified=verdict.ok,
        interrupted=clock.interrupted,
        seconds=clock.seconds | {"total": clock.elapsed()},
        ready=verdict.ready + origin,
        start=verdict.start + origin,
        completion=verdict.completion + origin,
        cct=verdict.completion - demand.graph.release,
        alone=demand.own,
        priority=None if outcome.order is None else ranks(outcome.order),
        schedule=outcome.schedule if options.keep_segments else None,
        classes=options.classes,
        num_segments=outcome.segments,
        workings=Workings(
            problem, outcome.usage, verdict.completion, proof.bound, instant, compute
        ),
    )
    result.workings.class_changes = list(outcome.changes)
    return result


def _most_on_time(problem: Problem, done: Floats, proof: Proof) -> float | None:
    if not problem.instance.has_deadlines:
        return None
    return problem.on_time(checked_bound(proof.bound, proof.by, problem.late_weight(done), 0.0))


def _bounded(problem: Problem, done: Floats, proof: Proof) -> dict[str, Any]:
    """The fields of a result that follow from its bound."""
    value, lp = problem.value(done), proof.paper
    lower = checked_bound(proof.bound, proof.by, value, problem.base)
    lp_bound = lp and checked_bound(lp.bound, "the paper's LP", value, problem.base)
    return {
        "lower_bound": problem.absolute(lower),
        "bound_by": proof.by,
        "gap": problem.gap(value, lower),
        "lp_bound": None if lp_bound is None else problem.absolute(lp_bound),
    }


def with_bound(result: Result, bound: float, by: str) -> Result:
    """The result with this bound, from the instance's origin, if that is better than its own."""
    workings = result.workings
    if bound <= workings.bound:
        return result
    fields = _bounded(workings.problem, workings.done, Proof(bound, by))
    workings = copy.copy(workings)
    workings.bound = bound
    del fields["lp_bound"]
    if not workings.problem.objective.is_time:
        fields["on_time_bound"] = workings.problem.on_time(fields["lower_bound"])
    return replace(result, **fields, workings=workings)


def proven_further(result: Result, demand: Demand, options: Options, clock: Clock) -> Result:
    """With the stronger bounds, where they are asked for and the method has not used them."""
    if options.kind is Kind.SEARCH or options.quick_bound or not options.asks_for_more:
        return result
    from pycoflow.bounds.strengthening import Strengthening
    from pycoflow.methods.search.effort import in_rounds

    problem, done, aim = result.workings.problem, result.workings.done, options.gap or 0
    known, clock.reserved = Proof(result.workings.bound, result.bound_by), 0.0
    with clock.phase("prove"), clock.catching_interrupt(), sized(problem.size):
        bounds = Strengthening(problem, demand, known, options.thread_count())
        bounds.by_default(done, clock, aim)
        in_rounds(
            clock,
            lambda: problem.excess(problem.value(done), bounds.proof.bound, aim),
            lambda seconds: bounds.further(2 * seconds, done, clock, aim),
            lambda: bounds.is_finite,
        )
    result = with_bound(result, bounds.proof.bound, bounds.proof.by)
    seconds = clock.seconds | {"total": clock.elapsed()}
    return replace(result, interrupted=clock.interrupted, seconds=seconds)


def _schedule(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof
) -> tuple[_Outcome, Proof]:
    order = options.order
    if options.kind is Kind.POLICY:
        return _simulated(problem, demand, options, clock, None), proof
    with clock.phase("schedule"):
        if options.needs_lp and proof.paper is not None:
            order = paper_order(demand, proof.paper)
        elif options.needs_lp and proof.point is not None:
            order = topological(demand.graph, proof.point, problem.due)
        elif order is None:
            order = named_order(options.name, problem, demand)
    if options.classes is not None and options.kind is not Kind.SEARCH:
        return _simulated(problem, demand, options, clock, order), proof
    with clock.phase("schedule"):
        if options.core_rule is None:
            plan = fixed_plan(order, least_loaded(problem, demand, order))
        else:
            plan = fixed_plan(order, user_cores(options.core_rule, problem, demand, order))
        placement = place(demand, plan, options.thread_count(), clock)
    if options.kind is not Kind.SEARCH:
        return _checked(problem, placement.schedule(problem.instance.origin), order, clock), proof

    # With classes, this search only finds a start and a bound.
    own = options if options.classes is None else replace(options, time_limit=None, gap=None)
    search = load(problem.objective.search)(problem, demand, proof, plan, placement, clock, own)
    del placement  # The search lets go of it as soon as it has a better one.
    schedule, order = search.run()
    if options.classes is None:
        return _checked(problem, schedule, order, clock), search.proof

    from pycoflow.methods.search.in_classes import ClassSearch

    with clock.phase("search"):
        order = ClassSearch(problem, demand, options, clock).run(
            search.done, order, search.proof.bound
        )
    return _simulated(problem, demand, options, clock, order), search.proof


def _can_bound_meanwhile(problem: Problem, options: Options) -> bool:
    """A policy has no use for the bound, which can take a third thread, after the checker's."""
    threaded = options.thread_count() > (2 if options.threads else 1) and problem.size > SMALL
    return threaded and options.kind is Kind.POLICY and options.time_limit is None


def _simulated_and_bound(
    problem: Problem, demand: Demand, options: Options, clock: Clock
) -> tuple[_Outcome, Proof]:
    aside = clock.part(1)

    def simulate() -> _Outcome:
        try:
            return _simulated(problem, demand, options, clock, None)
        except BaseException:
            aside.interrupt()  # Nobody should wait for a bound on no schedule.
            raise

    both = side_by_side(simulate, lambda: bound(problem, demand, options, aside), threaded=True)
    clock.seconds = clock.seconds | aside.seconds
    return both


def _simulated(
    problem: Problem, demand: Demand, options: Options, clock: Clock, order: Ints | None
) -> _Outcome:
    """A policy, or an order in classes. Its many segments are checked as they stream."""
    checker, usage = Checker(problem), Usage(problem) if options.keep_segments else None
    keeper = Keeper(usage.add if usage else None, options.keep_segments)

    def sink(part: Schedule) -> None:
        checker.feed(part)
        keeper(part)
        if keeper.segments > (options.most_segments or np.inf):
            raise OutOfTime

    threaded = options.thread_count() > 1 and problem.size > SMALL
    with clock.phase("simulate"), one_behind(sink, threaded) as handed:
        setup = Setup(problem, demand, handed, options.interval)
        changes: Sequence[ClassChange] = ()
        if options.classes is None:
            run_policy(options.method, setup, clock)
        else:
            changes = run_in_classes(
                options.name if order is None else order, options.classes, setup, clock
            )
    schedule = keeper.schedule(problem.instance.origin)
    usage = usage if schedule is None else None
    return _Outcome(checker.verdict(), schedule, keeper.segments, usage, order, changes)


def _checked(problem: Problem, schedule: Schedule, order: Ints | None, clock: Clock) -> _Outcome:
    with clock.phase("check"):
        return _Outcome(check(problem, schedule), schedule, len(schedule), None, order)
