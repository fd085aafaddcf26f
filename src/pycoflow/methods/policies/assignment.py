"""Maximum-weight bipartite matching, by shortest augmenting paths (the Hungarian method).

Senders are added one at a time. Each finds, by Dijkstra's method on reduced costs, the cheapest way
to get a receiver or to leave some sender without one. The potentials keep every reduced cost
non-negative, and zero on matched edges. The cost is O(senders × (edges + receivers²)) at worst.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.active import Indices
from pycoflow.jit import helper
from pycoflow.model.arrays import Floats, Ints


@helper
def heaviest_matching(src: Indices, dst: Indices, weight: Floats, lanes: int) -> Ints:
    """The edges of the matching. Senders and receivers are distinct numbers below `lanes`."""
    first, following = _heaviest_edges(src, dst, weight, lanes)
    potential, distance = np.zeros(lanes), np.zeros(lanes)
    # Edges count from 1 in these three, and 0 means none.
    matched, reached_by = np.zeros(lanes, np.int64), np.zeros(lanes, np.int64)
    reached = np.empty(lanes, np.int64)
    for root in range(lanes):
        if not first[root]:
            continue
        edge = first[root]
        while edge:
            potential[root] = max(potential[root], weight[edge - 1] - potential[dst[edge - 1]])
            edge = following[edge - 1]
        sender, length, count, settled = root, 0.0, 0, 0
        dropped, dropping_cost, free = root, np.inf, -1
        while True:
            if length + potential[sender] < dropping_cost:
                dropped, dropping_cost = sender, length + potential[sender]
            edge = first[sender]
            while edge:
                to = dst[edge - 1]
                cost = length + max(potential[sender] + potential[to] - weight[edge - 1], 0.0)
                if not reached_by[to]:
                    reached[count] = to
                    count += 1
                if not reached_by[to] or cost < distance[to]:
                    distance[to], reached_by[to] = cost, edge
                edge = following[edge - 1]
            nearest = settled
            for at in range(settled + 1, count):
                nearest = at if distance[reached[at]] < distance[reached[nearest]] else nearest
            if settled == count or distance[reached[nearest]] >= dropping_cost:
                length = dropping_cost
                break
            reached[settled], reached[nearest] = reached[nearest], reached[settled]
            length = distance[reached[settled]]
            if not matched[reached[settled]]:
                free = reached[settled]
                break
            sender = np.int64(src[matched[reached[settled]] - 1])  # type: ignore[assignment]
            settled += 1
        potential[root] -= length
        for to in reached[:settled]:
            potential[to] += length - distance[to]
            potential[src[matched[to] - 1]] -= length - distance[to]
        if free < 0 and dropped != root:
            free = np.int64(dst[matched[dropped] - 1])  # type: ignore[assignment]
            matched[dropped] = 0
        while free >= 0:
            edge = matched[free] = reached_by[free]
            before = matched[src[edge - 1]]
            matched[src[edge - 1]] = edge
            free = np.int64(dst[before - 1]) if before else -1  # type: ignore[assignment]
        for to in reached[:count]:
            reached_by[to] = 0
    count = 0
    for lane in range(lanes):
        if first[lane] and matched[lane]:
            reached[count] = matched[lane] - 1
            count += 1
    return reached[:count]


@helper
def _heaviest_edges(src: Indices, dst: Indices, weight: Floats, lanes: int) -> tuple[Ints, Ints]:
    """For each sender, a linked list of its heaviest edge to each receiver, counted from 1."""
    first, following = np.zeros(lanes, np.int64), np.empty(len(src), np.int64)
    for edge in range(len(src) - 1, -1, -1):
        if weight[edge] > 0:
            following[edge], first[src[edge]] = first[src[edge]], edge + 1
    best, receivers = np.zeros(lanes, np.int64), np.empty(lanes, np.int64)
    for sender in range(lanes):
        edge, count = first[sender], 0
        while edge:
            to = dst[edge - 1]
            if not best[to]:
                receivers[count] = to
                count += 1
            if not best[to] or weight[edge - 1] > weight[best[to] - 1]:
                best[to] = edge
            edge = following[edge - 1]
        first[sender] = 0
        for to in receivers[:count]:
            following[best[to] - 1], first[sender] = first[sender], best[to]
            best[to] = 0
    return first, following
