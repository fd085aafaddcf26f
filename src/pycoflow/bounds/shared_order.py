"""The bound from one order of completions, which all ports share.

It is the Lagrangian bound with a second option at each port: a node completes no earlier than the
load of all that complete before it. Of each pair, one comes first on every port at once.
"""

from __future__ import annotations

import math

import numpy as np

from pycoflow.bounds.linear.lagrangian import Split, normalise, prices, reweigh, smith_times, total
from pycoflow.bounds.linear.relaxation import Entries, Nodes, Relaxation, strong_relaxation
from pycoflow.bounds.prover import Prover
from pycoflow.jit import kernel
from pycoflow.model.arrays import Flags, Floats, offsets, spans
from pycoflow.model.objectives import Term
from pycoflow.progress import Clock

_MOST_NODES = 3000
"""It keeps a number for each pair of them."""
_PER_PAIR, _PER_CELL, _PER_ENTRY, _PER_STEP = 1.2e-9, 3e-9, 8e-8, 5e-3
"""A step's estimated seconds. The last keeps the steps of a small instance few."""
_LEAST_STEPS, _MOST_STEPS = 40, 3000
_STEP_SIZE, _TIE_WIDTH = (2.0, 0.1), (0.6, 0.02)
"""From the first step to the last: how far shares move, and how near two prices count as tied."""


class SharedOrder(Prover):
    _steps = 0

    def least_effort(self) -> float:
        """Each run starts anew, so it must be much longer than the last to gain."""
        return min(max(_LEAST_STEPS, 2 * self._steps), _MOST_STEPS) * self._seconds_per_step()

    def _seconds_per_step(self) -> float:
        problem, loads = self.problem, self.demand.loads
        by_job = problem.objective.term is Term.JOB
        nodes = problem.instance.num_coflows + len(problem.group_weight) * by_job
        if nodes > _MOST_NODES or len(problem.group_weight) < 2 or not len(loads.port):
            return math.inf
        pairs = float((np.bincount(loads.port) ** 2).sum())
        return _PER_PAIR * pairs + _PER_CELL * nodes**2 + _PER_ENTRY * len(loads.port) + _PER_STEP

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        self._steps = steps = min(int(seconds / self._seconds_per_step() + 1e-6), _MOST_STEPS)
        self.exhausted = steps == _MOST_STEPS
        nodes, alone = strong_relaxation(self.problem, self.demand)
        shared = _of_nodes_from(alone, len(done)) if self.problem.grouped else alone
        if not alone.head.any():  # Then a port alone never proves more.
            alone = _of_nodes_from(alone, len(nodes.floor))
        count, first = len(nodes.floor), len(alone.node)
        both = Relaxation(nodes, alone._replace(node=np.concatenate([alone.node, shared.node])))
        split = Split(np.ones(count), np.ones(len(nodes.pred)), np.ones(len(both.entries.node)))
        before, delay_cost = _ancestors(nodes), np.empty((count, count))
        opened = np.repeat(shared.head[shared.start[:-1]], np.diff(shared.start)) + shared.time
        for step in range(steps):
            step_size, tie_width = (
                a * (b / a) ** (step / steps) for a, b in (_STEP_SIZE, _TIE_WIDTH)
            )
            normalise(both, split)
            price, settled = prices(both, split)
            own, waits = smith_times(alone, price[:first]), np.zeros(len(opened))
            delay_cost.fill(0)
            settled += _compete(shared, price[first:], before, tie_width, delay_cost, waits) * (
                1 - 1e-10
            )
            self.bound = max(self.bound, total(settled, price * np.concatenate([own, opened])))
            if clock.expired():
                break
            times = np.concatenate([own, opened + waits])
            if step == 0:
                recent, spread = times, nodes.scale + times.max(initial=0)
            reweigh(nodes, both.entries, split, (times + recent) / 2, spread, step_size)
            recent = recent + 0.3 * (times - recent)


def _of_nodes_from(entries: Entries, least: int) -> Entries:
    """The ports whose nodes are numbered from `least` up."""
    ports = np.flatnonzero(entries.node[entries.start[:-1]] >= least)
    kept = spans(entries.start, ports)
    start = offsets(np.diff(entries.start)[ports])
    return Entries(
        start, entries.node[kept], entries.time[kept], entries.offset[kept], entries.head[kept]
    )


def _ancestors(nodes: Nodes) -> Flags:
    """Whether the column's node must complete before the row's."""
    before = np.zeros((len(nodes.floor),) * 2, bool)
    for k in nodes.order[np.diff(nodes.start)[nodes.order] > 0]:
        preds = nodes.pred[nodes.start[k] : nodes.start[k + 1]]
        before[k] = before[preds].any(axis=0)
        before[k, preds] = True
    return before


@kernel
def _compete(
    entries: Entries,
    price: Floats,
    before: Flags,
    tie_width: float,
    delay_cost: Floats,
    waits: Floats,
) -> float:
    """The sum over pairs of the lesser delay that one causes by completing first.

    `waits` gets the load ahead of each entry, where nearly tied pairs count in part.
    """
    node, time = entries.node, entries.time
    for port in range(len(entries.start) - 1):
        low, high = np.uint64(entries.start[port]), np.uint64(entries.start[port + 1])
        for e in range(low, high):
            row = delay_cost[node[e]]
            for other in range(low, high):
                row[np.uint64(node[other])] += price[e] * time[other]
    least = 0.0
    for k in range(len(delay_cost)):
        delay_cost[k, k] = 0.0
        for j in range(k):
            mine, theirs = delay_cost[k, j], delay_cost[j, k]
            if before[k, j] or before[j, k]:
                ahead = 1.0 if before[k, j] else 0.0
                least += mine if before[k, j] else theirs
            else:
                ahead = min(
                    max(0.5 + (theirs - mine) / (2 * tie_width * (mine + theirs) + 1e-300), 0), 1
                )
                least += min(mine, theirs)
            delay_cost[k, j], delay_cost[j, k] = ahead, 1 - ahead
    for port in range(len(entries.start) - 1):
        low, high = np.uint64(entries.start[port]), np.uint64(entries.start[port + 1])
        for e in range(low, high):
            row, wait = delay_cost[node[e]], 0.0
            for other in range(low, high):
                wait += row[np.uint64(node[other])] * time[other]
            waits[e] = wait
    return least
