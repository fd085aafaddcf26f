"""Random moves that keep an order topological, and a descent by them on the estimate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import helper, kernel
from pycoflow.methods.search.estimate import Busy, LoadModel, serve
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Graph

DRAWS = 4
"""Uniform random numbers that one move uses."""


class GroupWeights(NamedTuple):
    group: Ints
    weight: Floats
    job: Ints


@helper
def _shift(graph: Graph, job: Ints, order: Ints, draw: Floats, out: Ints) -> int:
    """Move a coflow, or its whole job, and drag along what precedence ties to it. Returns it.

    Distances are uniform on a log scale, so that near and far moves are both tried.
    """
    count = len(order)
    here = int(draw[0] * count)
    k, distance, earlier = order[here], int(count ** abs(2 * draw[1] - 1)), draw[1] < 0.5
    low, high = (
        (max(here - distance, 0), here + 1) if earlier else (here, min(here + distance + 1, count))
    )
    moves = np.zeros(count, np.bool_)
    moves[k] = True
    if draw[2] < 0.3:
        for position in range(low, high):
            moves[order[position]] = job[order[position]] == job[k]
    for step in range(high - low):
        j = order[high - 1 - step if earlier else low + step]
        for arc in range(graph.start[j], graph.start[j + 1]):
            if earlier:
                moves[graph.pred[arc]] |= moves[j]
            else:
                moves[j] |= moves[graph.pred[arc]]
    for position in range(count):
        out[position] = order[position]
    place = low
    for first in (True, False):
        for position in range(low, high):
            if (moves[order[position]] == earlier) == first:
                out[place] = order[position]
                place += 1
    return int(k)


shift = kernel(_shift)


@kernel
def descend(
    model: LoadModel,
    graph: Graph,
    groups: GroupWeights,
    order: Ints,
    core: Ints,
    busy: Busy,
    draws: Floats,
) -> None:
    """Try one move for each row of `draws`, and keep in place those that lose nothing."""
    times, last = np.empty((2, len(order))), np.empty(len(groups.weight))
    tried, best, k, was = order.copy(), np.inf, 0, core[0]
    for turn in range(len(draws)):
        if turn:
            k = _shift(graph, groups.job, order, draws[turn], tried)
            was = core[k]
            if model.cores > 1 and draws[turn, 3] < 0.5:
                core[k] = (was + 1 + int(2 * draws[turn, 3] * (model.cores - 1))) % model.cores
        serve(model, graph, tried, core, busy, times)
        value = 0.0
        for g in range(len(last)):
            last[g] = 0.0
        for j in range(len(order)):
            last[groups.group[j]] = max(last[groups.group[j]], times[1, j])
            value += 1e-6 * groups.weight[groups.group[j]] * times[1, j]  # This breaks ties.
        for g in range(len(last)):
            value += groups.weight[g] * last[g]
        if value <= best:
            best = value
            for position in range(len(order)):
                order[position] = tried[position]
        else:
            core[k] = was
