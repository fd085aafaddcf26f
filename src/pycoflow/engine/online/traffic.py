"""What every simulated network keeps track of."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import inline
from pycoflow.model.arrays import Floats, Ids, Ints, owners
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem


class Traffic(NamedTuple):
    """What every kind of network keeps track of. A lane is one port of one core."""

    number: Ids
    coflow: Ids
    lanes: Ids
    """Each flow's sending and receiving lane."""
    backlog: Floats
    """The work left on each lane."""
    capacity: Floats
    """Of each lane, as a multiple of the instance's rate."""
    unfinished: Ints
    done: Floats
    finished: Ints
    """The coflows that have completed, in turn."""
    counts: Ints
    num_links: int


# Cells of `Traffic.counts`.
FINISHED, SEGMENTS = range(2)


def idle_traffic(problem: Problem, demand: Demand) -> Traffic:
    flows, count = demand.flows, len(demand.longest)
    return Traffic(
        flows.number,
        owners(flows.start).astype(np.int32),
        flows.path[:, :2].copy(),
        np.zeros(problem.cores * demand.num_links),
        demand.links.lane_capacity(),
        np.diff(flows.start),
        np.zeros(count),
        np.empty(count, np.int64),
        np.zeros(2, np.int64),
        demand.num_links,
    )


@inline
def complete_flow(traffic: Traffic, k: int, time: float) -> None:
    traffic.unfinished[k] -= 1
    traffic.done[k] = max(traffic.done[k], time)
    if traffic.unfinished[k] == 0:
        traffic.finished[traffic.counts[FINISHED]] = k
        traffic.counts[FINISHED] += 1
