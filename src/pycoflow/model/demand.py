"""An instance laid out for kernels: durations, grouped by coflow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import kernel
from pycoflow.model.arrays import Floats, Ids, Ints, group, max_by, offsets, owners, sum_by
from pycoflow.model.instance import Instance


class Flows(NamedTuple):
    """The flows that take time. Outputs are numbered after the inputs, as ports of their own."""

    start: Ints
    number: Ids
    """Each flow's position in the input."""
    src: Ids
    dst: Ids
    duration: Floats


class Loads(NamedTuple):
    """One entry for each port that each coflow uses."""

    start: Ints
    port: Ints
    load: Floats
    squares: Floats
    """The sum of the squared durations of the flows in `load`."""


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
    ports: int
    """Inputs and outputs together."""
    bottleneck: Floats
    longest: Floats

    def alone(self, cores: int, splits: bool) -> Floats:
        """A time that each coflow needs at least, even on an idle fabric."""
        if not splits:
            return self.bottleneck
        own = np.maximum(self.longest, self.bottleneck / cores)
        _raise_for_whole_flows(self, cores, own)
        return own


def demand_of(instance: Instance) -> Demand:
    count, ports = instance.num_coflows, 2 * instance.num_ports
    duration = instance.flow_size / instance.rate
    number = np.flatnonzero(duration > 0)
    coflow = instance.flow_coflow[number]
    if (coflow[1:] < coflow[:-1]).any():
        number = number[group(coflow, count)[1]]
    flows = Flows(
        offsets(np.bincount(coflow, minlength=count)),
        number.astype(np.int32),
        instance.flow_src[number],
        instance.flow_dst[number] + np.int32(instance.num_ports),
        duration[number],
    )
    graph = Graph(
        instance.release - instance.origin,
        instance.delay.copy(),
        instance.pred_start.copy(),
        instance.pred.copy(),
        np.argsort(instance.depth, kind="stable"),
    )
    loads = port_loads(flows, ports)
    bottleneck = max_by(owners(loads.start), loads.load, count)
    longest = max_by(instance.flow_coflow, duration, count)
    return Demand(flows, loads, graph, ports, bottleneck, longest)


def port_loads(flows: Flows, ports: int) -> Loads:
    room = int(np.minimum(2 * np.diff(flows.start), ports).sum())
    loads = Loads(np.zeros_like(flows.start), np.empty(room, np.int64), *np.zeros((2, room)))
    _add_loads(flows, loads, np.full(ports, -1))
    used = loads.start[-1]
    return Loads(loads.start, loads.port[:used], loads.load[:used], loads.squares[:used])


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
def _add_loads(flows: Flows, loads: Loads, entry: Ints) -> None:
    used = 0
    for k in range(len(flows.start) - 1):
        for f in range(flows.start[k], flows.start[k + 1]):
            duration = flows.duration[f]
            for port in (flows.src[f], flows.dst[f]):
                if entry[port] < loads.start[k]:
                    entry[port] = used
                    loads.port[used] = port
                    used += 1
                loads.load[entry[port]] += duration
                loads.squares[entry[port]] += duration * duration
        loads.start[k + 1] = used


@kernel
def _raise_for_whole_flows(demand: Demand, cores: int, own: Floats) -> None:
    """Of a coflow's c·m + 1 longest flows on a port, some core carries at least c + 1."""
    flows, loads = demand.flows, demand.loads
    cursor = np.zeros(demand.ports, np.int64)
    for k in range(len(own)):
        low, high = flows.start[k], flows.start[k + 1]
        if high - low <= cores:
            continue
        by_port, used = np.empty(2 * (high - low)), 0
        for f in range(low, high):
            cursor[flows.src[f]] += 1
            cursor[flows.dst[f]] += 1
        for port in loads.port[loads.start[k] : loads.start[k + 1]]:
            cursor[port], used = used, used + cursor[port]
        for f in range(low, high):
            for port in (flows.src[f], flows.dst[f]):
                by_port[cursor[port]] = flows.duration[f]
                cursor[port] += 1
        first = 0
        for e in range(loads.start[k], loads.start[k + 1]):
            stop, cursor[loads.port[e]] = cursor[loads.port[e]], 0
            # Even greedy packing ends within one flow of the average, so most ports cannot matter.
            if stop - first > cores and loads.load[e] / cores + demand.longest[k] > own[k]:
                own[k] = max(own[k], _fullest_core(by_port[first:stop], cores))
            first = stop


@kernel
def _fullest_core(durations: Floats, cores: int) -> float:
    order, total = np.argsort(durations, kind="mergesort")[::-1], np.zeros(len(durations) + 1)
    for rank in range(len(order)):
        total[rank + 1] = total[rank] + durations[order[rank]]
    fullest = 0.0
    for last in range(cores, len(order), cores):
        fullest = max(fullest, total[last + 1] - total[last - last // cores])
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
    for k in graph.order[::-1]:
        for a in range(graph.start[k], graph.start[k + 1]):
            j = graph.pred[a]
            tail[j] = max(tail[j], graph.delay[k] + own[k] + tail[k])
    return tail


def longest_first(demand: Demand) -> Demand:
    """The same demand, with each coflow's flows from the longest to the shortest."""
    flows = demand.flows
    order = np.arange(len(flows.src))
    for k in np.flatnonzero(np.diff(flows.start) > 1):
        low, high = flows.start[k], flows.start[k + 1]
        order[low:high] = low + np.argsort(-flows.duration[low:high], kind="stable")
    number, src, dst = flows.number[order], flows.src[order], flows.dst[order]
    return demand._replace(flows=Flows(flows.start, number, src, dst, flows.duration[order]))
