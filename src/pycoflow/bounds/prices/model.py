"""A problem as the price bound sees it: nodes that buy link time, and a grid of slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Flags, Floats, Ints, group, offsets, owners
from pycoflow.model.demand import Demand, heads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem

_MOST_FLOWS = 1000
"""A wider coflow's response, which cannot be interrupted, would take seconds flow by flow."""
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


def buys_by_flow(problem: Problem, demand: Demand) -> Flags:
    """A coflow's flows buy link time if they may use different cores. Otherwise it buys as a whole,
    which is also valid then, and much quicker for a very wide coflow.
    """
    width = np.diff(demand.flows.start)
    return problem.splits & (width <= np.maximum(_MOST_FLOWS, np.diff(demand.loads.start)))


def items_of(problem: Problem, demand: Demand, nodes: int) -> Items:
    links, flows, loads = demand.links, demand.flows, demand.loads
    fastest = float(links.speed.max())
    by_flow = buys_by_flow(problem, demand)
    hops = flows.path.shape[1] if by_flow.any() else 1

    flow = np.flatnonzero(by_flow[owners(flows.start)])
    path = flows.path[flow, :hops]
    flow_link = np.maximum(path, 0).astype(np.int64)
    flow_use = (path >= 0) / links.capacity[flow_link]
    flow_rate = fastest / flow_use.max(axis=1, initial=0)

    entry = np.flatnonzero(~by_flow[owners(loads.start)])
    whole_link = loads.port[entry, None].repeat(hops, axis=1)
    whole_use = np.zeros((len(entry), hops))
    whole_use[:, 0] = 1
    whole_rate = np.full(len(entry), fastest)
    if problem.splits:
        whole_rate = links.pooled_speed()[loads.port[entry]]

    start, order = group(np.append(owners(flows.start)[flow], owners(loads.start)[entry]), nodes)
    return Items(
        start,
        np.concatenate([flow_link, whole_link])[order],
        np.concatenate([flow_use, whole_use])[order],
        np.append(flows.duration[flow], loads.load[entry])[order],
        np.append(flow_rate, whole_rate)[order],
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
