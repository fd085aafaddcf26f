"""The bound of a run: the first one, the improved one, and the fields that follow from it."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from pycoflow.bounds.proof import Proof, Request
from pycoflow.jit import sized
from pycoflow.lazy import load
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand
from pycoflow.model.objectives import Objective
from pycoflow.model.problem import Problem, checked_bound
from pycoflow.progress import Clock
from pycoflow.solver.result import Result

_LP_SHARE = 0.9
"""Of a time limit, what the linear programs may take for `paper`; for the others, half as much."""
_MANY_WITH_PRECEDENCE = 1000
"""With more coflows and precedence, solving the LPs exactly closes under 1% of a wide gap. By
default, the search then makes do with their first approximation.
"""


def bound(
    problem: Problem,
    demand: Demand,
    options: Options,
    clock: Clock,
    objective: Objective | None = None,
) -> Proof:
    """The bounds that need no schedule to guide them, by default on the problem's own objective."""
    objective, problem = objective or problem.objective, problem.reduction.problem
    # Only `paper` has a use for a long LP. For the rest, other bounds gain more in that time.
    long_lp = options.kind is Kind.PAPER and objective.linear
    large = len(demand.graph.pred) and problem.instance.num_coflows > _MANY_WITH_PRECEDENCE
    brief = large and options.kind is Kind.SEARCH and objective.linear and not options.asks_for_more
    request = Request(
        quick=options.quick_bound and not options.needs_lp,
        paper=options.needs_lp,
        threads=options.thread_count(),
        seconds=max(clock.left(), 1) if long_lp and clock.limit else float(not brief),
    )
    with clock.phase("bound"), clock.catching_interrupt(), sized(problem.size):
        share = clock.part(_LP_SHARE if long_lp else _LP_SHARE / 2)
        proof: Proof = load(objective.first_bound)(problem, demand, request, share)
        return proof


def bound_fields(problem: Problem, done: Floats, proof: Proof) -> dict[str, Any]:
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
    details = result.details
    if bound <= details.bound:
        return result
    fields = bound_fields(details.problem, details.done, Proof(bound, by))
    details = copy.copy(details)
    details.bound = bound
    del fields["lp_bound"]
    if details.problem.objective.counts_deadlines:
        fields["on_time_bound"] = details.problem.on_time(fields["lower_bound"])
    return replace(result, **fields, details=details)


def proven_further(result: Result, demand: Demand, options: Options, clock: Clock) -> Result:
    """With the stronger bounds, where they are asked for and the method has not used them."""
    if options.kind is Kind.SEARCH or options.quick_bound or not options.asks_for_more:
        return result
    from pycoflow.bounds.strengthening import Strengthening
    from pycoflow.methods.search.budget import in_rounds

    reduction, aim = result.details.asked.reduction, options.gap or 0
    problem, done = reduction.problem, reduction.completion(result.details.done)
    known = Proof(result.details.bound - reduction.offset, result.bound_by)
    clock.reserved = 0.0
    with clock.phase("prove"), clock.catching_interrupt(), sized(problem.size):
        bounds = Strengthening(problem, demand, known, options.thread_count())
        bounds.by_default(done, clock, aim)
        in_rounds(
            clock,
            lambda: problem.excess(problem.value(done), bounds.proof.bound, aim),
            lambda seconds: bounds.further(2 * seconds, done, clock, aim),
            lambda: bounds.is_finite,
        )
    return with_bound(result, bounds.proof.bound + reduction.offset, bounds.proof.by)
