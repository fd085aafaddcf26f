"""The paper's algorithms, and the factors that it proves for them."""

from __future__ import annotations

from pycoflow.bounds.proof import PaperLP
from pycoflow.engine.placement import Plan, fixed_plan
from pycoflow.methods.cores import least_loaded
from pycoflow.methods.orders import topological
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem

_EXACT = 1e-5


def paper_plan(problem: Problem, demand: Demand, lp: PaperLP) -> Plan:
    order = topological(demand.graph, lp.point)
    return fixed_plan(order, least_loaded(problem, demand, order))


def guarantee(problem: Problem, lp: PaperLP) -> float:
    """The proven factor over the LP's optimum, widened if the LP was not solved to the end."""
    instance, cores = problem.instance, problem.cores
    factor = 5 - 2 / cores if problem.splits else 4.0 * cores
    if instance.release.any() or instance.delay.any():
        factor += 1
    return factor * max(instance.mu, 1) * (1 + lp.gap if lp.gap > _EXACT else 1)
