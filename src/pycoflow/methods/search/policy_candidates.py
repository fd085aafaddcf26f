"""The online policies as candidates of the search.

They rank by what remains, which no fixed order can. Where coflows are narrow that may win, and the
order in which a policy completes its coflows is a good one to start from.
"""

from __future__ import annotations

from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.table import POLICIES
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


def policy_candidates(problem: Problem) -> tuple[str, ...]:
    """The policies whose chance is worth their time, the quickest first."""
    flows, coflows = problem.instance.num_flows, problem.instance.num_coflows
    if flows > max(PARAMETERS.most_policy_flows, PARAMETERS.narrow_coflow_flows * coflows):
        return ()
    if flows > PARAMETERS.several_policies_flows and problem.splits and _has_precedence(problem):
        return ()  # They choose cores on arrival, and lose to every placement by over 10%.
    if coflows > PARAMETERS.most_ranked_coflows:
        return ("srpt",)  # The others rank all that is active anew at every arrival.
    knowing_sizes: tuple[str, ...] = ("srpt", "sincronia-online", "varys")
    if matching_may_win(problem):
        knowing_sizes += ("matching",)
    if problem.objective.policies and flows > PARAMETERS.all_policies_flows:
        return problem.objective.policies
    if flows > PARAMETERS.several_policies_flows and problem.objective.term is not Term.ALL:
        return knowing_sizes
    if flows > PARAMETERS.all_policies_flows:
        # The other policies are these with a poorer order, or poorer cores.
        return (*knowing_sizes, "aalo", "fair", *["weaver"] * problem.splits)
    return (*knowing_sizes, *(policy for policy in POLICIES if policy not in knowing_sizes))


def matching_may_win(problem: Problem) -> bool:
    """It gains on dense traffic, but not where successors wait for flows on several cores."""
    few = problem.instance.num_flows <= PARAMETERS.most_matched_flows
    suits = problem.cores == 1 or not _has_precedence(problem)
    return few and suits and problem.objective.linear


def _has_precedence(problem: Problem) -> bool:
    return bool(problem.instance.depth.any())
