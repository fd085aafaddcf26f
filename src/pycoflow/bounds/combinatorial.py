"""Bounds that need no solver.

No coflow completes before its longest path of releases, delays and least durations. For the
makespan, each link is also a preemptive machine with heads and tails, which Jackson's rule solves
exactly. The cost is a sort of the link loads.
"""

from __future__ import annotations

import numpy as np

from pycoflow.bounds.linear.relaxation import by_port
from pycoflow.bounds.linear.single_port import run_ports
from pycoflow.model.arrays import Floats, min_by, owners
from pycoflow.model.demand import Demand, heads, tails
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


def combinatorial_bound(problem: Problem, demand: Demand) -> tuple[float, str]:
    """The critical paths or, for makespan, what each port's load forces; and which it is."""
    own = demand.min_duration
    head = heads(demand.graph, own)
    bound = problem.value(head + own)
    if problem.objective.term is not Term.ALL or not len(demand.loads.port):
        return bound, "paths"
    tail = tails(demand.graph, own)
    forced = _drain_bound(demand, head, tail)
    if not problem.splits:
        forced = max(forced, _sharing_bound(demand, problem.cores, head, tail))
    forced *= 1 - 1e-13  # The margin covers the rounding of long sums.
    return (forced, "port load") if forced > bound else (bound, "paths")


def _drain_bound(demand: Demand, head: Floats, tail: Floats) -> float:
    """Jackson's rule finds the worst set: its least head, plus its load, plus its least tail."""
    node, time = owners(demand.loads.start), demand.pooled_times(demand.loads)
    entries = by_port(demand.loads.port, node, time, time, head[node])
    after = tail[entries.node]
    return float((run_ports(entries, after)[1] + after).max())


def _sharing_bound(demand: Demand, cores: int, head: Floats, tail: Floats) -> float:
    """Of the c·m + 1 largest whole coflows on a port, some core carries at least c + 1."""
    loads = demand.loads
    order = np.lexsort((-loads.load, loads.port))
    port, load, node = loads.port[order], loads.load[order], owners(loads.start)[order]
    rank = np.arange(len(port)) - np.searchsorted(port, port)
    bound = 0.0
    for shared in (1, 2, 3):
        last = np.flatnonzero(rank == shared * cores)
        among = rank <= shared * cores
        first, after = (min_by(port[among], x[node[among]], demand.num_links) for x in (head, tail))
        smallest = np.sum([load[last - back] for back in range(shared + 1)], axis=0)
        smallest = smallest / demand.links.speed.max()
        bound = max(bound, (first[port[last]] + smallest + after[port[last]]).max(initial=0.0))
    return float(bound)
