"""Sincronia's order: bottleneck, select, scale, iterate (Agarwal et al., SIGCOMM 2018).

It fills the order from the back. On the link with most load left, the coflow with the least weight
per load goes last, and the others' weights are reduced by that ratio times their load. The reduced
weights stay non-negative, which makes them a feasible dual solution and gives the factor of 4. The
cost is O(coflows × coflows on a link) at worst.
"""

from __future__ import annotations

import numpy as np

from pycoflow.jit import helper, kernel
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Loads


def bssi(loads: Loads, links: int, weight: Floats) -> Ints:
    """The order. Coflows with no load come first."""
    sends = np.diff(loads.start) > 0
    return np.concatenate([np.flatnonzero(~sends), _bssi(loads, links, weight.copy())])


@helper
def bssi_order(loads: Loads, links: int, weight: Floats) -> Ints:
    """The order of the coflows that have a load. The weights are used up."""
    entries = loads.start[-1]
    start, total = np.zeros(links + 2, np.int64), np.zeros(links)
    for e in range(entries):
        start[loads.port[e] + 2] += 1
        total[loads.port[e]] += loads.load[e]
    for link in range(links):
        start[link + 2] += start[link + 1]
    owner, load = np.empty(entries, np.int64), np.empty(entries)
    for k in range(len(weight)):
        for e in range(loads.start[k], loads.start[k + 1]):
            at = start[loads.port[e] + 1]
            owner[at], load[at] = k, loads.load[e]
            start[loads.port[e] + 1] += 1
    return _from_the_back(loads, start, owner, load, total, weight)


_bssi = kernel(bssi_order)


@helper
def _from_the_back(
    loads: Loads, start: Ints, owner: Ints, load: Floats, total: Floats, weight: Floats
) -> Ints:
    placed, order = np.zeros(len(weight), np.int64), np.zeros(len(weight), np.int64)
    stop, busiest = np.zeros(len(total), np.int64), np.zeros(len(total), np.int64)
    known, count, waiting = np.zeros(len(total)), 0, 0
    for port in range(len(total)):
        stop[port], known[port] = start[port + 1], -total[port]
        if stop[port] > start[port]:
            push(busiest, waiting, known, port)
            waiting += 1
    while waiting:
        port = pop(busiest, waiting, known)
        waiting -= 1
        if -known[port] == total[port]:  # Otherwise the load has fallen since, and it queues again.
            kept, last, least = start[port], -1, np.inf
            for e in range(start[port], stop[port]):
                if not placed[owner[e]]:
                    owner[kept], load[kept] = owner[e], load[e]
                    if weight[owner[kept]] / load[kept] <= least:
                        last, least = owner[kept], weight[owner[kept]] / load[kept]
                    kept += 1
            stop[port] = kept
            if last < 0:
                continue
            for e in range(start[port], kept):
                weight[owner[e]] = max(weight[owner[e]] - least * load[e], 0.0)
            for e in range(loads.start[last], loads.start[last + 1]):
                total[loads.port[e]] -= loads.load[e]
            placed[last], order[len(order) - 1 - count] = 1, last
            count += 1
        known[port] = -total[port]
        push(busiest, waiting, known, port)
        waiting += 1
    return order[len(order) - count :]
