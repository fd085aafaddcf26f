"""Putting predecessors first."""

from __future__ import annotations

import numpy as np

from pycoflow.jit import kernel
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Flags, Floats, Ints, group, owners, ranks
from pycoflow.model.demand import Graph


def topological(graph: Graph, *keys: Floats | Ints | Flags) -> Ints:
    """Repeatedly take the coflow with the least keys among those whose predecessors are taken."""
    order = np.lexsort(keys[::-1])
    rank, later = ranks(order), owners(graph.start)
    if (rank[graph.pred] < rank[later]).all():
        return order
    start, arcs = group(graph.pred, len(order))
    waiting, taken, heap = np.diff(graph.start), *np.empty((2, len(order)), np.int64)
    _take_in_turn(rank.astype(float), waiting, start, later[arcs], heap, taken)
    return taken


@kernel
def _take_in_turn(
    rank: Floats, waiting: Ints, start: Ints, successor: Ints, free: Ints, order: Ints
) -> None:
    count = 0
    for k in range(len(rank)):
        if waiting[k] == 0:
            push(free, count, rank, k)
            count += 1
    for position in range(len(order)):
        order[position] = j = pop(free, count, rank)
        count -= 1
        for arc in range(start[j], start[j + 1]):
            waiting[successor[arc]] -= 1
            if waiting[successor[arc]] == 0:
                push(free, count, rank, successor[arc])
                count += 1
