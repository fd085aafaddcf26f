"""Choosing cores for coflows as they arrive, by the work that is left on each link.

This is the online form of the paper's rules, with the remaining work in place of the total load. A
flow keeps its core until it ends. The cost is O(hops × cores) for each flow.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.traffic import Traffic
from pycoflow.jit import hot
from pycoflow.model.arrays import Ints
from pycoflow.model.demand import Flows, Loads, lane_of, path_length
from pycoflow.model.topology import Links


@hot
def least_backlog(
    flows: Flows, loads: Loads, links: Links, traffic: Traffic, coflows: Ints, splits: bool
) -> None:
    """A flow takes the core where its fullest link on each side, with it, adds up to least time.

    A whole coflow does the same over all its links.
    """
    backlog, capacity, path = traffic.backlog, traffic.capacity, flows.path
    for k in coflows:
        best, least = 0, np.inf
        for base in range(0, 0 if splits else len(backlog), traffic.num_links):
            sending = receiving = 0.0
            for e in range(loads.start[k], loads.start[k + 1]):
                link = loads.port[e]
                if links.local[link]:
                    continue
                work = backlog[base + link] + loads.load[e] * links.capacity[link]
                if links.side[link]:
                    receiving = max(receiving, work / capacity[base + link])
                else:
                    sending = max(sending, work / capacity[base + link])
            if sending + receiving < least * (1 - 1e-9):
                best, least = base, sending + receiving
        for f in range(flows.start[k], flows.start[k + 1]):
            hops, least = path_length(flows, f), np.inf
            for base in range(0, len(backlog) if splits else 0, traffic.num_links):
                sending = receiving = 0.0
                for hop in range(hops):
                    lane = base + path[f, hop]
                    time = (backlog[lane] + flows.duration[f]) / capacity[lane]
                    if links.side[path[f, hop]]:
                        receiving = max(receiving, time)
                    else:
                        sending = max(sending, time)
                if sending + receiving < least * (1 - 1e-9):
                    best, least = base, sending + receiving
            for side in range(2):
                traffic.lanes[f, side] = lane_of(links, best // traffic.num_links, path[f, side])
            for hop in range(hops):
                backlog[best + path[f, hop]] += flows.duration[f]
