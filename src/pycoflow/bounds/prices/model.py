"""A problem as the price bound sees it: nodes that buy link time, and a grid of slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ints, group, offsets, owners
from pycoflow.model.demand import Demand, heads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem

_PERIODS = 40
"""The density of events is estimated in this many periods."""
_TAIL_SHARE = 0.04
"""The share of the slots that lie after the end of the known schedule."""
_TAIL = 1.6
"""The grid lasts this many times as long as the known schedule, so that waiting it out never pays.
"""


class Nodes(NamedTuple):
    """The coflows and, if the objective has groups, an empty node after each group's members."""

    weight: Floats
    head: Floats
    """No node is ready earlier."""
    min_duration: Floats
    delay: Floats
    pred_start: Ints
    pred: Ints
    row: Ints
    """A node's row in the tables of its successors' costs, or -1 if it has no successor."""


class Items(NamedTuple):
    """What each node must buy: one item for each of its flows, or for each link that it uses."""

    start: Ints
    link: Ints
    use: Floats
    """With `link`, a row for each item: the time on each link that one unit of it takes."""
    amount: Floats
    rate: Floats
    """The most units that it can send in one unit of time."""


def nodes_of(problem: Problem, demand: Demand) -> tuple[Nodes, Ints]:
    """The nodes, and an order of them with predecessors first."""
    graph, duration = demand.graph, demand.min_duration
    head, weight, order = heads(graph, duration), problem.group_weight, graph.order
    start, pred, delay = graph.start, graph.pred, graph.delay
    if problem.objective.term is not Term.COFLOW:
        count, empty = len(head), np.zeros(len(weight))
        last = np.ones(count, bool)
        last[pred[problem.group[pred] == problem.group[owners(start)]]] = False
        members = np.flatnonzero(last)
        sizes, by_group = group(problem.group[members], len(weight))
        start = offsets(np.append(np.diff(start), np.diff(sizes)))
        pred = np.append(pred, members[by_group])
        head = np.append(head, problem.group_times(head + duration))
        order = np.append(order, count + np.arange(len(weight)))
        duration, delay = np.append(duration, empty), np.append(delay, empty)
        weight = np.append(np.zeros(count), weight)
    row = np.full(len(head), -1)
    row[np.unique(pred)] = np.arange(len(np.unique(pred)))
    return Nodes(weight, head, duration, delay, start, pred, row), order


def items_of(problem: Problem, demand: Demand, nodes: int, by_flow: bool) -> Items:
    links, flows, loads = demand.links, demand.flows, demand.loads
    fastest = float(links.speed.max())
    if by_flow:
        start, link, amount = (
            flows.start,
            np.maximum(flows.path, 0).astype(np.int64),
            flows.duration,
        )
        use = (flows.path >= 0) / links.capacity[link]
        rate = fastest / use.max(axis=1, initial=0)
    else:
        start, link, amount = loads.start, loads.port[:, None].copy(), loads.load.copy()
        use = np.ones((len(link), 1))
        rate = links.pooled_speed()[loads.port] if problem.splits else np.full(len(link), fastest)
    return Items(
        np.append(start, np.full(nodes + 1 - len(start), start[-1])), link, use, amount, rate
    )


def slot_edges(head: Floats, done: Floats, slots: int) -> Floats:
    """About so many slots from time zero, given the known schedule's ready and completion times.

    A coflow loses about the length of the slots in which it starts and ends. The sum of those
    losses is least if the density of slots follows the square root of the density of such events.
    """
    events = np.append(head, done)
    periods = np.append(0.0, np.quantile(events, np.linspace(0, 1, _PERIODS + 1)))
    reached = np.append(0.0, np.sqrt(np.diff(periods)).cumsum())
    edges = np.interp(np.linspace(0, reached[-1], slots + 1), reached, periods)
    tail = np.geomspace(1, _TAIL, 4 + int(_TAIL_SHARE * slots))[1:]
    edges = np.append(0.0, np.append(edges[1:], periods[-1] * tail))
    distinct: Floats = edges[np.append(True, np.diff(edges) > 1e-9 * edges[1:])]
    return distinct


def independent_halves(nodes: Nodes, order: Ints) -> tuple[Ints, Ints]:
    """The order in two parts with no arc between them, one for each thread."""
    root = list(range(len(order)))

    def find(k: int) -> int:
        while root[k] != k:
            root[k] = root[root[k]]
            k = root[k]
        return k

    for earlier, later in zip(nodes.pred.tolist(), owners(nodes.pred_start).tolist(), strict=True):
        root[find(earlier)] = find(later)
    component = np.unique([find(k) for k in order.tolist()], return_inverse=True)[1]
    return order[component % 2 == 0], order[component % 2 == 1]
