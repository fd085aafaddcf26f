"""Online Sincronia: list scheduling by the BSSI order of the work that remains.

The active coflows are ordered again at each arrival, which costs one run of `bssi` on them. In
between, flows are served greedily in that order, so a waiting flow always has a full link.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.greedy_matching import Matching
from pycoflow.engine.online.ranked import Ranked
from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    ranked,
    take_all,
)
from pycoflow.engine.online.sharing import Rule, stepper
from pycoflow.engine.online.simulator import Network, Ranking, Setup
from pycoflow.jit import helper
from pycoflow.methods.orders.bssi import bssi
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Demand, loads_left, merge_loads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


def network(setup: Setup) -> Network:
    """Where links differ, a flow may leave part of a link to the next, so no matching will do."""
    ranking = by_bssi(setup.problem, setup.demand)
    return Matching(setup, ranking) if setup.demand.links.ideal else Ranked(setup, _STEP, ranking)


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    for c in ranked(active, coflows, rule.numbers):
        take_all(active, room, active.start[c], active.start[c + 1])


_STEP = stepper(_allocate)


def by_bssi(problem: Problem, demand: Demand) -> Ranking:
    """A divisible coflow's load is by port, over all cores. Jobs are ranked whole."""

    def rank(active: Ints, left: Floats) -> Ints:
        if len(active) == 1:
            return active
        loads = loads_left(demand, active, left)
        if problem.objective.term is not Term.JOB:
            return active[bssi(loads, demand.num_links, problem.instance.weight[active])]
        jobs, job = np.unique(problem.group[active], return_inverse=True)
        merged = merge_loads(loads, job, len(jobs), demand.num_links)
        order = bssi(merged, demand.num_links, problem.group_weight[jobs])
        return active[np.argsort(np.argsort(order)[job], kind="stable")]

    return rank
