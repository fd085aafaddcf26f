"""Choosing cores for coflows as they arrive, by the work that is left on each link.

This is the online form of the paper's rules, with the remaining work in place of the total load. A
flow keeps its core until it ends. The cost is O(hops × cores) for each flow.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.simulator import Traffic
from pycoflow.jit import kernel
from pycoflow.model.arrays import Ints
from pycoflow.model.demand import Demand, path_length


@kernel
def least_backlog(demand: Demand, traffic: Traffic, coflows: Ints, splits: bool) -> None:
    """A flow takes the core where its fullest link on each side, with it, adds up to least time.

    A whole coflow does the same over all its links.
    """
    flows, loads, links = demand.flows, demand.loads, demand.links
    backlog, capacity, ports = traffic.backlog, traffic.capacity, traffic.num_links
    path, fullest = flows.path, np.zeros(2)
    for k in coflows:
        best, least = 0, np.inf
        for base in range(0, 0 if splits else len(backlog), ports):
            fullest[0] = fullest[1] = 0.0
            for e in range(loads.start[k], loads.start[k + 1]):
                port = loads.port[e]
                work = backlog[base + port] + loads.load[e] * links.capacity[port]
                side = links.side[port]
                fullest[side] = max(fullest[side], work / capacity[base + port])
            if fullest[0] + fullest[1] < least * (1 - 1e-9):
                best, least = base, fullest[0] + fullest[1]
        for f in range(flows.start[k], flows.start[k + 1]):
            hops, least = path_length(flows, f), np.inf
            for base in range(0, len(backlog) if splits else 0, ports):
                fullest[0] = fullest[1] = 0.0
                for hop in range(hops):
                    lane = base + path[f, hop]
                    time = (backlog[lane] + flows.duration[f]) / capacity[lane]
                    side = links.side[path[f, hop]]
                    fullest[side] = max(fullest[side], time)
                if fullest[0] + fullest[1] < least * (1 - 1e-9):
                    best, least = base, fullest[0] + fullest[1]
            traffic.lanes[f, 0], traffic.lanes[f, 1] = best + path[f, 0], best + path[f, 1]
            for hop in range(hops):
                backlog[best + path[f, hop]] += flows.duration[f]
