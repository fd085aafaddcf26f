"""Sincronia's order: bottleneck, select, scale, iterate (Agarwal et al., SIGCOMM 2018).

It fills the order from the back. On the link with most load left, the coflow with the least weight
per load goes last, and the others' weights are reduced by that ratio times their load. The reduced
weights stay non-negative, which makes them a feasible dual solution and gives the factor of 4. The
cost is O(coflows × coflows on a link) at worst.
"""

from __future__ import annotations

import numpy as np

from pycoflow.jit import kernel
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints, group, owners, sum_by
from pycoflow.model.demand import Loads


def bssi(loads: Loads, ports: int, weight: Floats) -> Ints:
    """Sincronia's bottleneck-select-scale-iterate order. Coflows with no load come first."""
    start, entries = group(loads.port, ports)
    total = sum_by(loads.port, loads.load, ports)
    owner = owners(loads.start)
    last_first = _bssi_backwards(
        loads, start, owner[entries], loads.load[entries], total, weight.copy()
    )
    return np.concatenate([np.flatnonzero(np.diff(loads.start) == 0), last_first[::-1]])


@kernel
def _bssi_backwards(
    loads: Loads, start: Ints, owner: Ints, load: Floats, total: Floats, weight: Floats
) -> Ints:
    placed, order = np.zeros(len(weight), np.int64), np.zeros(len(weight), np.int64)
    stop, busiest = np.zeros(len(total), np.int64), np.zeros(len(total), np.int64)
    known, count, waiting = np.zeros(len(total)), 0, len(total)
    for port in range(len(total)):
        stop[port], known[port] = start[port + 1], -total[port]
        push(busiest, port, known, port)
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
            placed[last], order[count] = 1, last
            count += 1
        known[port] = -total[port]
        push(busiest, waiting, known, port)
        waiting += 1
    return order[:count]
