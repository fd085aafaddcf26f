"""Choosing cores for coflows as they arrive, by the work that is left on each link.

This is the online form of the paper's rules, with the remaining work in place of the total load. A
flow keeps its core until it ends. The cost is O(hops × cores) for each flow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Flows
from pycoflow.model.topology import Links

# Values of `Cores.side`, beside those of `Links.side`.
_SENDING, _RECEIVING, _ON_NO_CORE = range(3)


class Cores(NamedTuple):
    """The lanes of the cores. A lane is one link of one core, or a link that belongs to none."""

    lane: Ids
    """`lane[core, link]`. The simulator takes every lane's number from here."""
    capacity: Floats
    """Of each lane, as a multiple of the instance's rate."""
    side: Ints
    """Of each link."""
    backlog: Floats
    """The work left on each lane."""
    own: Floats
    """Scratch for the arriving work on each link, which is zero between calls."""


def cores_of(links: Links) -> Cores:
    capacity, count = links.lane_capacity(), len(links.capacity)
    return Cores(
        lane=links.lanes(np.arange(len(links.speed))[:, None], np.arange(count)).astype(np.int32),
        capacity=capacity,
        side=np.where(links.local, _ON_NO_CORE, links.side),
        backlog=np.zeros(len(capacity)),
        own=np.zeros(count),
    )


@hot
def least_backlog(cores: Cores, flows: Flows, low: int, high: int, core: Ids) -> None:
    """Put these flows on the core where their fullest link on each side adds up to least time."""
    path, own, backlog = flows.path, cores.own, cores.backlog
    for f in range(low, high):
        for hop in range(path.shape[1]):
            if path[f, hop] < 0:
                break
            own[path[f, hop]] += flows.duration[f]
    best, least = 0, np.inf
    for candidate in range(len(cores.lane)):
        sending = receiving = 0.0
        for f in range(low, high):
            for hop in range(path.shape[1]):
                link = path[f, hop]
                if link < 0:
                    break
                lane = cores.lane[candidate, link]
                time = (backlog[lane] + own[link]) / cores.capacity[lane]
                if cores.side[link] == _SENDING:
                    sending = max(sending, time)
                elif cores.side[link] == _RECEIVING:
                    receiving = max(receiving, time)
        if sending + receiving < least * (1 - 1e-9):
            best, least = candidate, sending + receiving
    for f in range(low, high):
        core[f] = best
        for hop in range(path.shape[1]):
            if path[f, hop] < 0:
                break
            own[path[f, hop]] = 0.0
            backlog[cores.lane[best, path[f, hop]]] += flows.duration[f]
