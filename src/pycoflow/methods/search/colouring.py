"""Each coflow as a sequence of matchings, as few as it has flows on its busiest port.

This is König's edge colouring of a bipartite graph, by swapping two colours along an alternating
path. No two flows of one colour share a port. With equal flows it is optimal on any number of equal
cores. The cost is O(flows × ports) for each coflow at worst.
"""

from __future__ import annotations

import numpy as np

from pycoflow.jit import kernel
from pycoflow.model.arrays import Ids, Ints, owners, sum_by
from pycoflow.model.demand import Demand, Flows, reordered

_ALIKE = 0.5
"""A coflow's flows count as alike if their mean is at least this share of the longest."""
_MOST_CELLS = 20_000_000
"""Ports × colours of one coflow. One with more keeps its order."""


def mostly_alike(demand: Demand) -> bool:
    """Whether most of the work is in coflows of several flows that are alike."""
    flows, count = demand.flows, len(demand.min_duration)
    work, width = sum_by(owners(flows.start), flows.duration, count), np.diff(flows.start)
    longest = np.zeros(count)
    np.maximum.at(longest, owners(flows.start), flows.duration)
    alike = (width > 2) & (work >= _ALIKE * width * longest)
    return bool(2 * work[alike].sum() > work.sum())


def in_matchings(demand: Demand) -> tuple[Demand, Ids]:
    """The demand with each coflow's flows colour by colour, and their colours."""
    flows, colour = demand.flows, np.zeros(len(demand.flows.duration), np.int32)
    _colour(flows, np.full(demand.num_links, -1), colour)
    order = np.lexsort((colour, owners(flows.start)))
    return reordered(demand, order), colour[order]


@kernel
def _colour(flows: Flows, local_port: Ints, colour: Ids) -> None:
    for k in range(len(flows.start) - 1):
        low, high = flows.start[k], flows.start[k + 1]
        ends, degree = np.zeros(2 * (high - low), np.int64), np.zeros(2 * (high - low), np.int64)
        ports = colours = 0
        for end in range(len(ends)):
            port = flows.path[low + end // 2, end & 1]
            if local_port[port] < 0:
                local_port[port], ports = ports, ports + 1
            ends[end] = local_port[port]
            degree[local_port[port]] += 1
            colours = max(colours, degree[local_port[port]])
        for f in range(low, high):
            local_port[flows.path[f, 0]] = local_port[flows.path[f, 1]] = -1
            colour[f] = f - low
        if ports * colours > _MOST_CELLS:
            continue
        holder = np.zeros(ports * colours, np.int64)  # One more than the flow, or 0.
        for flow in range(high - low):
            src, dst, free, other = ends[2 * flow], ends[2 * flow + 1], 0, 0
            while holder[src * colours + free]:
                free += 1
            while holder[dst * colours + other]:
                other += 1
            # Swap the two colours along the path from the output, which cannot reach the input.
            moved, port, wanted = flow + 1, dst, free
            holder[src * colours + free] = moved
            while moved:
                colour[low + moved - 1] = wanted
                moved, holder[port * colours + wanted] = holder[port * colours + wanted], moved
                if moved:
                    holder[port * colours + free + other - wanted] = moved
                    port = ends[2 * moved - 2] + ends[2 * moved - 1] - port
                    holder[port * colours + wanted] = 0
                    wanted = free + other - wanted
