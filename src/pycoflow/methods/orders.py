"""Priority orders. Each ranks coflows by its own rule, and then puts predecessors first."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycoflow.jit import kernel
from pycoflow.model.arrays import Floats, Ints, group, max_by, min_by, owners, ranks, sum_by
from pycoflow.model.demand import Demand, Graph, Loads, heads, merge_loads, tails
from pycoflow.model.problem import Problem


class Units(NamedTuple):
    """What a rule ranks: coflows, or whole jobs."""

    loads: Loads
    ports: int
    weight: Floats
    ready: Floats
    longest: Floats
    width: Floats

    def size(self) -> Floats:
        return sum_by(owners(self.loads.start), self.loads.load, len(self.weight))

    def bottleneck(self) -> Floats:
        return max_by(owners(self.loads.start), self.loads.load, len(self.weight))


def _sebf(units: Units) -> Floats:
    bottleneck = units.bottleneck()
    last = np.where(bottleneck > 0, np.inf, 0.0)
    return np.divide(bottleneck, units.weight, out=last, where=units.weight > 0)


def _bssi(units: Units) -> Floats:
    return ranks(bssi(units.loads, units.ports, units.weight)).astype(np.float64)


_RULES: dict[str, Callable[[Units], Floats]] = {
    "fifo": lambda units: units.ready,
    "scf": lambda units: units.longest,
    "ncf": lambda units: units.width,
    "lcf": Units.size,
    "sebf": _sebf,
    "bssi": _bssi,
}


def named_order(name: str, problem: Problem, demand: Demand, own: Floats) -> Ints:
    """`own` is `demand.alone`, which may read every flow, so several orders share it."""
    if name == "critical-path":
        return _critical_path(problem, demand, own)
    weight = problem.group_weight if problem.objective == "completion" else np.ones(len(own))
    width = np.diff(demand.flows.start).astype(np.float64)
    coflows = Units(
        demand.loads, demand.ports, weight, heads(demand.graph, own), demand.longest, width
    )
    keys = [_RULES[name](coflows)]
    if problem.objective == "job-completion":
        job, count = problem.group, len(problem.group_weight)
        jobs = Units(
            merge_loads(demand.loads, job, count, demand.ports),
            demand.ports,
            problem.group_weight,
            min_by(job, coflows.ready, count),
            max_by(job, coflows.longest, count),
            sum_by(job, width, count),
        )
        keys = [_RULES[name](jobs)[job], job.astype(np.float64), *keys]
    return topological(demand.graph, *keys)


def _critical_path(problem: Problem, demand: Demand, own: Floats) -> Ints:
    """Longest remaining path first; with jobs, within jobs taken by path length over weight."""
    path = own + tails(demand.graph, own)
    if problem.objective != "job-completion":
        return topological(demand.graph, -path)
    key = problem.group_times(path) / np.maximum(problem.group_weight, 1e-100)
    return topological(demand.graph, key[problem.group], problem.group.astype(np.float64), -path)


def topological(graph: Graph, *keys: Floats | Ints) -> Ints:
    """Repeatedly take the coflow with the least keys among those whose predecessors are taken."""
    order = np.lexsort(keys[::-1])
    rank, later = ranks(order), owners(graph.start)
    if (rank[graph.pred] < rank[later]).all():
        return order
    start, arcs = group(graph.pred, len(order))
    return _take_in_turn(order, rank, np.diff(graph.start), start, later[arcs])


@kernel
def _take_in_turn(wanted: Ints, rank: Ints, waiting: Ints, start: Ints, successor: Ints) -> Ints:
    free = [rank[k] for k in wanted if waiting[k] == 0]
    order = np.empty_like(wanted)
    for position in range(len(order)):
        order[position] = j = wanted[heapq.heappop(free)]
        for k in successor[start[j] : start[j + 1]]:
            waiting[k] -= 1
            if waiting[k] == 0:
                heapq.heappush(free, rank[k])
    return order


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
    placed, order, count = np.zeros(len(weight), np.bool_), np.empty(len(weight), np.int64), 0
    stop = start[1:].copy()
    busiest = [(-total[port], port) for port in range(len(total))]
    heapq.heapify(busiest)
    while len(busiest):
        known, port = heapq.heappop(busiest)
        if -known == total[port]:  # Otherwise the load has fallen since, and it queues again.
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
            placed[last], order[count] = True, last
            count += 1
        heapq.heappush(busiest, (-total[port], port))
    return order[:count]
