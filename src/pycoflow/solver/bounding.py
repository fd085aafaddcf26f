"""The fields of a result that follow from its bound."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from pycoflow.bounds.proof import Proof
from pycoflow.model.arrays import Floats
from pycoflow.model.problem import Problem, checked_bound
from pycoflow.solver.result import Result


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
