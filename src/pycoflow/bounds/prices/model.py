"""A problem as the price bound sees it: nodes that buy link time, and a grid of slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ints, group, offsets, owners
from pycoflow.model.demand import Demand, heads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem

_SLOTS_PER_WINDOW = 24
"""With fewer slots, the bound falls by about 1% for each halving."""
_GROWTH = 1.06
"""No slot ends more than this many times as late as it starts, except the first few."""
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
        rate = np.full(len(link), demand.speed if problem.splits else fastest)
    return Items(
        np.append(start, np.full(nodes + 1 - len(start), start[-1])), link, use, amount, rate
    )


def slot_edges(head: Floats, done: Floats, fineness: int, most: int) -> Floats:
    """From time zero, with slots as dense as the known schedule's events.

    At `fineness` 1, the mean coflow's window has about `_SLOTS_PER_WINDOW` slots.
    """
    events = np.sort(np.append(head, done))
    window = np.mean(np.searchsorted(events, done) - np.searchsorted(events, head, "right")) + 1
    slots = int(np.clip(fineness * _SLOTS_PER_WINDOW * len(events) / max(window, 1), 8, most))
    edges = np.union1d(0.0, np.quantile(events, np.linspace(0, 1, slots + 1)))
    end, growth = _TAIL * events[-1], _GROWTH ** (1 / fineness**0.5)
    first = max(edges[min(len(edges) - 1, slots // 4)], 1e-6 * end)
    ladder = first * growth ** np.arange(np.ceil(np.log(end / first) / np.log(growth)) + 1)
    above = np.searchsorted(edges, ladder)
    sparse = np.append(edges, np.inf)[above] > edges[above - 1] * growth
    edges = np.union1d(edges, ladder[sparse])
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
