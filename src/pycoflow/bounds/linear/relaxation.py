"""The linear programs, as coefficients of one family.

A node is a coflow, or a group (a job, or everything) that follows its members by arcs of no
length. With x the nodes' completion times, every program here is

    minimise    weight · x
    subject to  x[k] ≥ floor[k]
                x[k] ≥ x[j] + length                          for each arc from j to k
                Σ time·(x[node] − offset) ≥ T·(h + T / 2)     for each set of one port's entries

where T is the set's total time and h its earliest head.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycoflow.jit import kernel
from pycoflow.model.arrays import Flags, Floats, Ints, group, min_by, offsets, owners, sum_by
from pycoflow.model.demand import Demand, Loads, heads, merge_loads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


class Nodes(NamedTuple):
    weight: Floats
    floor: Floats
    scale: Floats
    """A positive duration typical of the node."""
    start: Ints
    pred: Ints
    length: Floats
    order: Ints
    """All nodes, predecessors first."""


class Entries(NamedTuple):
    """Each port's entries, sorted by head. A port counts as a new one after each idle time.

    The inequality of a set that spans an idle time follows from those of its parts.
    """

    start: Ints
    node: Ints
    time: Floats
    offset: Floats
    head: Floats


class Relaxation(NamedTuple):
    nodes: Nodes
    entries: Entries

    def value(self, point: Floats) -> float:
        return float((self.nodes.weight * point).sum())


def paper_relaxation(problem: Problem, demand: Demand) -> Relaxation:
    """The paper's programs (1), (7) and (8), with (13) or (14) on top for a group objective."""
    loads, cores = demand.loads, problem.cores
    own = demand.longest if problem.splits else demand.bottleneck
    nodes = _nodes(problem, demand, own, heads(demand.graph, own))
    node, time = owners(loads.start), loads.load / cores
    offset = (loads.squares / loads.load if problem.splits else loads.load) / (2 * cores)
    # The paper counts each port's work from the input's time zero.
    head = np.full(len(node), -problem.instance.origin)
    # No violated set gains by an entry that cannot be busy before the whole port has drained.
    drained = head + sum_by(loads.port, time, demand.num_links)[loads.port]
    keep = nodes.floor[node] - offset < drained
    columns = (column[keep] for column in (loads.port, node, time, offset, head))
    return Relaxation(nodes, by_port(*columns))


def strong_relaxation(problem: Problem, demand: Demand) -> Relaxation:
    """Tighter coefficients, sets that know their earliest start, and groups as whole coflows."""
    own = demand.min_duration
    head = heads(demand.graph, own)
    nodes = _nodes(problem, demand, own, head)
    pooled = demand.links.pooled_speed()
    alone = pooled if problem.splits else np.full_like(pooled, demand.links.speed.max())
    columns = _strong_entries(demand.loads, head, pooled, alone)
    count, groups = len(own), len(problem.group_weight)
    if problem.objective.term is not Term.COFLOW and groups < count:
        merged = merge_loads(demand.loads, problem.group, groups, demand.num_links)
        first = min_by(problem.group, head, groups)
        port, node, *rest = _strong_entries(merged, first, pooled, pooled)
        extra = (port + demand.num_links, node + count, *rest)
        columns = tuple(np.concatenate(pair) for pair in zip(columns, extra, strict=True))
    return Relaxation(nodes, by_port(*columns))


def _strong_entries(
    loads: Loads, head: Floats, speed: Floats, alone: Floats
) -> tuple[NDArray[Any], ...]:
    """For each link, `speed` is that of all its lanes, and `alone` of those one node can use."""
    node, time = owners(loads.start), loads.load / speed[loads.port]
    offset = np.maximum(loads.load / alone[loads.port], loads.squares / loads.load) / 2
    return loads.port, node, time, offset, head[node]


def by_port(*columns: NDArray[Any]) -> Entries:
    """Entries from their columns: port, node, time, offset and head."""
    port, node, time, offset, head = columns
    by_head = np.argsort(head, kind="stable")
    start, within = group(port[by_head], int(port.max(initial=0)) + 1)
    order = by_head[within]
    time, head = time[order], head[order]
    start = np.flatnonzero(_after_idling(start, head, time, np.ones(len(head) + 1, bool)))
    return Entries(start, node[order].astype(np.int64), time, offset[order], head)


@kernel
def _after_idling(start: Ints, head: Floats, time: Floats, marks: Flags) -> Flags:
    """Marks each entry that finds its port idle, and the end of all."""
    for port in range(len(start) - 1):
        drained = -np.inf
        for e in range(start[port], start[port + 1]):
            marks[e] = head[e] > drained
            drained = max(drained, head[e]) + time[e]
    return marks


def _nodes(problem: Problem, demand: Demand, own: Floats, head: Floats) -> Nodes:
    graph, floor = demand.graph, head + own
    length = (graph.delay + own)[owners(graph.start)]
    scale = np.where(own > 0, own, own[own > 0].min(initial=own.max(initial=0) or 1))
    if problem.objective.term is Term.COFLOW:
        return Nodes(
            problem.group_weight, floor, scale, graph.start, graph.pred, length, graph.order
        )
    count, groups = len(own), len(problem.group_weight)
    start, members = group(problem.group, groups)
    return Nodes(
        np.concatenate([np.zeros(count), problem.group_weight]),
        np.concatenate([floor, problem.group_times(floor)]),
        np.concatenate([scale, np.maximum(problem.group_times(scale), 1e-300)]),
        offsets(np.concatenate([np.diff(graph.start), np.diff(start)])),
        np.concatenate([graph.pred, members]),
        np.concatenate([length, np.zeros(count)]),
        np.concatenate([graph.order, count + np.arange(groups)]),
    )


def push(nodes: Nodes, point: Floats) -> Floats:
    """The least point above this one that meets the floors and the arcs."""
    pushed = np.maximum(point, nodes.floor)
    if len(nodes.pred):
        _push(nodes, pushed)
    return pushed


@kernel
def _push(nodes: Nodes, point: Floats) -> None:
    for k in nodes.order:
        for arc in range(nodes.start[k], nodes.start[k + 1]):
            point[k] = max(point[k], point[nodes.pred[arc]] + nodes.length[arc])


def lift(nodes: Nodes, point: Floats, horizon: float) -> Floats:
    """Delay the weightless nodes as far as is free, up to `horizon`.

    No port's inequality suffers from a later time, so this is the most feasible of the points
    with the same objective. It settles the many optima of the job and makespan programs.
    """
    latest = np.full(len(point), horizon)
    if len(nodes.pred):
        _lift(nodes, point, latest)
        return latest
    return np.where(nodes.weight > 0, point, np.maximum(point, latest))


@kernel
def _lift(nodes: Nodes, point: Floats, latest: Floats) -> None:
    for position in range(len(point) - 1, -1, -1):
        k = nodes.order[position]
        latest[k] = point[k] if nodes.weight[k] > 0 else max(point[k], latest[k])
        for arc in range(nodes.start[k], nodes.start[k + 1]):
            j = nodes.pred[arc]
            latest[j] = min(latest[j], latest[k] - nodes.length[arc])
