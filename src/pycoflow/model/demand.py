"""An instance laid out for kernels: durations, grouped by coflow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline, kernel
from pycoflow.jit.sorting import sort_by
from pycoflow.model.arrays import Floats, Ids, Ints, group, max_by, offsets, owners, sum_by
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.model.topology import Links


class Flows(NamedTuple):
    """The flows that take time, coflow by coflow."""

    start: Ints
    number: Ids
    """Each flow's position in the input."""
    path: Ids
    """Each flow's row of `Topology.paths`."""
    duration: Floats
    """At the instance's rate, whatever the links' own."""

    def take(self, chosen: Ints, start: Ints) -> Flows:
        """These flows, with `start` as the offsets of their coflows."""
        path = self.path.take(chosen, axis=0)
        return Flows(start, self.number[chosen], path, self.duration[chosen])


class Loads(NamedTuple):
    """One entry for each port that each coflow uses."""

    start: Ints
    port: Ints
    load: Floats
    """The time that the port needs for it, on a core of speed 1."""
    squares: Floats
    """Over the flows in `load`, each one's part of it times the least time that the flow takes."""


class Graph(NamedTuple):
    release: Floats
    delay: Floats
    start: Ints
    pred: Ints
    order: Ints
    """All coflows, predecessors first."""


class Demand(NamedTuple):
    flows: Flows
    loads: Loads
    graph: Graph
    links: Links
    num_links: int
    """Inputs, outputs and uplinks together."""
    bottleneck: Floats
    longest: Floats
    """The least time of each coflow's slowest flow."""
    min_duration: Floats
    """A time that each coflow needs at least, even on an idle fabric."""
    speed: float
    """Of all cores together."""

    def pooled_times(self, loads: Loads) -> Floats:
        """The time that each load takes if all the lanes of its link work on it."""
        times: Floats = loads.load / self.links.pooled_speed()[loads.port]
        return times


def ready_times(graph: Graph, done: Floats) -> Floats:
    """When each coflow is ready, given every coflow's completion."""
    later = owners(graph.start)
    freed = max_by(later, done[graph.pred] + graph.delay[later], len(done))
    return np.maximum(graph.release, freed)


def graph_of(instance: Instance) -> Graph:
    return Graph(
        instance.release - instance.origin,
        instance.delay.copy(),
        instance.pred_start.copy(),
        instance.pred.copy(),
        np.argsort(instance.depth, kind="stable"),
    )


def demand_of(problem: Problem) -> Demand:
    instance, links = problem.instance, problem.links
    count, fastest, speed = instance.num_coflows, links.speed.max(), float(links.speed.sum())
    duration = instance.flow_size / instance.rate
    number = np.flatnonzero(duration > 0)
    coflow = instance.flow_coflow[number]
    if (coflow[1:] < coflow[:-1]).any():
        number = number[group(coflow, count)[1]]
    flows = Flows(
        offsets(np.bincount(coflow, minlength=count)),
        number.astype(np.int32),
        problem.topology.paths().take(number, axis=0),
        duration[number],
    )
    graph = graph_of(instance)
    loads, longest = port_loads(flows, links)
    bottleneck = max_by(owners(loads.start), loads.load, count)
    usable = links.pooled_speed()[loads.port] if problem.splits else fastest
    own = np.maximum(longest, max_by(owners(loads.start), loads.load / usable, count))
    ports = len(links.capacity)
    demand = Demand(flows, loads, graph, links, ports, bottleneck, longest, own, speed)
    if problem.splits:
        _raise_for_whole_flows(demand, np.cumsum(np.sort(links.speed)[::-1]))
    return demand


def port_loads(flows: Flows, links: Links) -> tuple[Loads, Floats]:
    """The loads, and the least time of each coflow's slowest flow."""
    ports, longest = len(links.capacity), np.zeros(len(flows.start) - 1)
    room = int(np.minimum(flows.path.shape[1] * np.diff(flows.start), ports).sum())
    loads = Loads(np.zeros_like(flows.start), np.empty(room, np.int64), *np.zeros((2, room)))
    _add_loads(flows, links, float(links.speed.max()), loads, longest, np.full(ports, -1))
    used = loads.start[-1]
    return Loads(loads.start, loads.port[:used], loads.load[:used], loads.squares[:used]), longest


@inline
def path_length(flows: Flows, f: int) -> int:
    """How many links flow `f` crosses."""
    hops = flows.path.shape[1]
    while flows.path[f, hops - 1] < 0:
        hops -= 1
    return hops  # type: ignore[no-any-return]


@inline
def lane_of(links: Links, core: int, link: int) -> int:
    """`Links.lanes` for kernels."""
    return link if links.local[link] else core * len(links.capacity) + link


@inline
def write_lanes(flows: Flows, links: Links, f: int, core: int, lanes: Ints) -> int:
    """Write flow `f`'s lanes on this core at the start of `lanes`. Returns their number."""
    hops = path_length(flows, f)
    for hop in range(hops):
        lanes[hop] = lane_of(links, core, flows.path[f, hop])
    return hops


def merge_loads(loads: Loads, group_of: Ints, groups: int, ports: int) -> Loads:
    """The loads of groups of coflows, each taken as one coflow."""
    keys, entry = np.unique(group_of[owners(loads.start)] * ports + loads.port, return_inverse=True)
    return Loads(
        offsets(np.bincount(keys // max(ports, 1), minlength=groups)),
        keys % max(ports, 1),
        sum_by(entry, loads.load, len(keys)),
        sum_by(entry, loads.squares, len(keys)),
    )


@kernel
def _add_loads(
    flows: Flows, links: Links, fastest: float, loads: Loads, longest: Floats, entry: Ints
) -> None:
    used, path = 0, flows.path
    for k in range(len(flows.start) - 1):
        for f in range(flows.start[k], flows.start[k + 1]):
            hops, tightest = path_length(flows, f), np.inf
            for hop in range(hops):
                tightest = min(tightest, links.capacity[path[f, hop]])
            least = flows.duration[f] / (tightest * fastest)
            longest[k] = max(longest[k], least)
            for hop in range(hops):
                port = path[f, hop]
                if entry[port] < loads.start[k]:
                    entry[port] = used
                    loads.port[used] = port
                    used += 1
                time = flows.duration[f] / links.capacity[port]
                loads.load[entry[port]] += time
                loads.squares[entry[port]] += time * least
        loads.start[k + 1] = used


@kernel
def _raise_for_whole_flows(demand: Demand, top_speeds: Floats) -> None:
    """Raise `demand.min_duration` by how flows pack. `top_speeds[j]` is that of the j + 1 fastest
    cores.
    """
    flows, loads, own, cores = demand.flows, demand.loads, demand.min_duration, len(top_speeds)
    cursor, path = np.zeros(demand.num_links, np.int64), flows.path
    for k in range(len(own)):
        low, high = flows.start[k], flows.start[k + 1]
        if high - low < 2:
            continue
        by_port, used = np.empty(path.shape[1] * (high - low)), 0
        order = np.zeros(2 * (high - low), np.int64)
        for f in range(low, high):
            for hop in range(path_length(flows, f)):
                cursor[path[f, hop]] += 1
        for e in range(loads.start[k], loads.start[k + 1]):
            cursor[loads.port[e]], used = used, used + cursor[loads.port[e]]
        for f in range(low, high):
            for hop in range(path_length(flows, f)):
                by_port[cursor[path[f, hop]]] = (
                    flows.duration[f] / demand.links.capacity[path[f, hop]]
                )
                cursor[path[f, hop]] += 1
        first = 0
        for e in range(loads.start[k], loads.start[k + 1]):
            stop, cursor[loads.port[e]] = cursor[loads.port[e]], 0
            # Even greedy packing ends within one flow of the average, so most ports cannot matter.
            if loads.load[e] / top_speeds[cores - 1] + demand.longest[k] > own[k]:
                own[k] = max(own[k], _fullest_core(by_port[first:stop], top_speeds, order))
            first = stop


@hot
def _fullest_core(times: Floats, top_speeds: Floats, order: Ints) -> float:
    """Of the c·m + 1 longest flows some core has c + 1, and the j longest have at most j cores."""
    count, cores, fullest = len(times), len(top_speeds), 0.0
    for rank in range(count):
        order[rank] = count - 1 - rank
    sort_by(order[:count], times, order[count:])
    total = 0.0
    for rank in range(count):  # Each time gives way to the sum of those as long.
        total = times[order[count - 1 - rank]] = total + times[order[count - 1 - rank]]
        if rank < cores:
            fullest = max(fullest, total / top_speeds[rank])
        elif rank % cores == 0:
            before = times[order[count - rank + rank // cores]]
            fullest = max(fullest, (total - before) / top_speeds[0])
    return fullest


@kernel
def heads(graph: Graph, own: Floats) -> Floats:
    """When each coflow is ready if each takes `own` and none waits for the network."""
    head = graph.release.copy()
    for k in graph.order:
        for a in range(graph.start[k], graph.start[k + 1]):
            j = graph.pred[a]
            head[k] = max(head[k], head[j] + own[j] + graph.delay[k])
    return head


@kernel
def tails(graph: Graph, own: Floats) -> Floats:
    """The longest path of delays and `own` times that follows each coflow."""
    tail = np.zeros(len(own))
    for position in range(len(own) - 1, -1, -1):
        k = graph.order[position]
        for a in range(graph.start[k], graph.start[k + 1]):
            j = graph.pred[a]
            tail[j] = max(tail[j], graph.delay[k] + own[k] + tail[k])
    return tail


@kernel
def pass_deadlines_back(graph: Graph, own: Floats, due: Floats) -> None:
    """Lower each time in `due` so far that the coflow's successors can meet theirs."""
    for position in range(len(own) - 1, -1, -1):
        k = graph.order[position]
        for a in range(graph.start[k], graph.start[k + 1]):
            due[graph.pred[a]] = min(due[graph.pred[a]], due[k] - own[k] - graph.delay[k])


def longest_first(demand: Demand) -> Demand:
    """The same demand, with each coflow's flows from the longest to the shortest."""
    flows = demand.flows
    order = np.arange(len(flows.duration))
    for k in np.flatnonzero(np.diff(flows.start) > 1):
        low, high = flows.start[k], flows.start[k + 1]
        order[low:high] = low + np.argsort(-flows.duration[low:high], kind="stable")
    return reordered(demand, order)


def reordered(demand: Demand, order: Ints) -> Demand:
    """The same demand with its flows in this order, which keeps each in its coflow's place."""
    return demand._replace(flows=demand.flows.take(order, demand.flows.start))
