"""Every lower bound on its own, so that a stronger one cannot hide a wrong one."""

import numpy as np

from pycoflow.bounds import admission
from pycoflow.bounds.proof import prove, quick_proof
from pycoflow.lazy import load
from pycoflow.model.demand import demand_of
from pycoflow.progress import Clock


def proven(problem, efforts=(1e-4, 0.01, 0.3)):
    """Each bound's value after each effort, even where the solver would not try it."""
    demand, instance = demand_of(problem), problem.instance
    done = demand.graph.release + 1e3 * (1 + demand.min_duration.sum() + demand.graph.delay.sum())
    bounds = {}
    for name, code in problem.objective.provers.items():
        prover = load(code)(problem, demand)
        if prover.least_effort() < np.inf or (name == "time slices" and instance.flow_size.any()):
            for effort in efforts:
                prover.advance(effort, done, Clock(), 1)
                bounds[name, effort] = problem.absolute(prover.bound)
    return bounds


def every_bound(problem):
    """By name, the first bounds as well as those that improve with effort."""
    demand = demand_of(problem)
    if not problem.objective.linear:
        quick = admission.quick_proof(problem, demand)
        return {"paths": quick.bound, "windows": admission.prove(problem, demand, Clock())[0].bound}
    first = prove(problem, demand, Clock(), paper=problem.is_papers)
    bounds = {"quick": quick_proof(problem, demand).bound, "linear program": first.bound}
    bounds |= {} if first.paper is None else {"paper": first.paper.bound}
    return {name: problem.absolute(bound) for name, bound in bounds.items()} | proven(problem)
