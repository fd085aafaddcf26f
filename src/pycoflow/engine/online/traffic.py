"""What every simulated network keeps track of."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import inline
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Demand


class Traffic(NamedTuple):
    core: Ids
    """Of each flow that has arrived."""
    unfinished: Ints
    """How many flows each coflow has left."""
    done: Floats
    finished: Ints
    """The coflows that have completed, in turn."""
    counts: Ints


# Cells of `Traffic.counts`.
FINISHED, SEGMENTS = range(2)


def idle_traffic(demand: Demand) -> Traffic:
    flows, count = demand.flows, len(demand.longest)
    return Traffic(
        core=np.zeros(len(flows.duration), np.int32),
        unfinished=np.diff(flows.start),
        done=np.zeros(count),
        finished=np.empty(count, np.int64),
        counts=np.zeros(2, np.int64),
    )


@inline
def complete_flow(traffic: Traffic, k: int, time: float) -> None:
    traffic.unfinished[k] -= 1
    traffic.done[k] = max(traffic.done[k], time)
    if traffic.unfinished[k] == 0:
        complete_coflow(traffic, k, traffic.done[k])


@inline
def complete_coflow(traffic: Traffic, k: int, time: float) -> None:
    traffic.done[k] = time
    traffic.finished[traffic.counts[FINISHED]] = k
    traffic.counts[FINISHED] += 1
