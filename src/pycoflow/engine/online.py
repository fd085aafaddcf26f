"""The online simulator's outer loop: a coflow enters the network only once it is ready."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pycoflow.jit import inline, kernel
from pycoflow.model.arrays import Floats, Ids, Ints, group, owners
from pycoflow.model.demand import Demand, Flows, Loads
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

Sink = Callable[[Schedule], None]
"""Takes batches of segments that follow each other in time. Their arrays are reused."""


class Traffic(NamedTuple):
    """What every kind of network keeps track of. A lane is one port of one core."""

    number: Ids
    coflow: Ids
    lanes: Ids
    """Each flow's sending and receiving lane, once it has a core."""
    backlog: Floats
    """The work left on each lane."""
    unfinished: Ints
    done: Floats
    finished: Ints
    """The coflows that have completed, in turn."""
    counts: Ints
    ports: int


class Batch(NamedTuple):
    flow: Ids
    core: Ids
    start: Floats
    end: Floats
    share: Floats


# Cells of `Traffic.counts`.
FINISHED, SEGMENTS = range(2)


class Network(Protocol):
    traffic: Traffic

    def pause(self, now: float) -> None:
        """Bring `traffic.backlog` up to date."""

    def admit(self, coflows: Ints, now: float) -> None:
        """Take in coflows whose flows have their lanes."""

    def advance(self, now: float, until: float) -> float:
        """Send until `until`, or stop sooner, as when a coflow completes. Returns the time."""

    def flush(self, now: float) -> None:
        """Hand over every segment so far."""


def idle_traffic(problem: Problem, demand: Demand) -> Traffic:
    flows, count = demand.flows, len(demand.longest)
    return Traffic(
        flows.number,
        owners(flows.start).astype(np.int32),
        np.empty((len(flows.src), 2), np.int32),
        np.zeros(problem.cores * demand.ports),
        np.diff(flows.start),
        np.zeros(count),
        np.empty(count, np.int64),
        np.zeros(2, np.int64),
        demand.ports,
    )


def empty_batch(room: int) -> Batch:
    flow, core = np.empty((2, room), np.int32)
    return Batch(flow, core, *np.empty((3, room)))


def hand_over(batch: Batch, traffic: Traffic, sink: Sink, origin: float) -> None:
    used, traffic.counts[SEGMENTS] = traffic.counts[SEGMENTS], 0
    flow, core, start, end, share = batch
    sink(Schedule(flow[:used], core[:used], start[:used], end[:used], share[:used], origin))


@inline
def complete_flow(traffic: Traffic, k: int, time: float) -> None:
    traffic.unfinished[k] -= 1
    traffic.done[k] = max(traffic.done[k], time)
    if traffic.unfinished[k] == 0:
        traffic.finished[traffic.counts[FINISHED]] = k
        traffic.counts[FINISHED] += 1


def simulate(problem: Problem, demand: Demand, network: Network, clock: Clock) -> None:
    graph, traffic, count = demand.graph, network.traffic, len(demand.longest)
    start, arcs = group(graph.pred, count)
    successors = owners(graph.start)[arcs]
    ready, waiting = graph.release.tolist(), np.diff(graph.start).tolist()
    arrivals = sorted((ready[k], k) for k in range(count) if not waiting[k])

    def release_successors(j: int, done: float) -> None:
        for k in successors[start[j] : start[j + 1]].tolist():
            ready[k] = max(ready[k], done + float(graph.delay[k]))
            waiting[k] -= 1
            if not waiting[k]:
                heapq.heappush(arrivals, (ready[k], k))

    now, admitted, finished = 0.0, 0, 0
    while arrivals or admitted > finished:
        if admitted == finished:
            now = max(now, arrivals[0][0])
        clock.check()
        entering = []
        while arrivals and arrivals[0][0] <= now:
            time, k = heapq.heappop(arrivals)
            if traffic.unfinished[k]:
                entering.append(k)
            else:
                release_successors(k, time)
        if entering:
            coflows, admitted = np.array(entering), admitted + len(entering)
            if problem.cores > 1:
                network.pause(now)
            _choose_cores(demand.flows, demand.loads, traffic, coflows, problem.splits)
            network.admit(coflows, now)
        if admitted > finished:
            now = network.advance(now, arrivals[0][0] if arrivals else math.inf)
            for k in traffic.finished[finished : traffic.counts[FINISHED]].tolist():
                release_successors(k, float(traffic.done[k]))
                finished += 1
                if finished % 16 == 0:
                    clock.say(f"simulating: {finished:,} of {count:,} coflows")
    network.flush(now)


@kernel
def _choose_cores(
    flows: Flows, loads: Loads, traffic: Traffic, coflows: Ints, splits: bool
) -> None:
    """A flow takes the core with the least work left on its two ports.

    A whole coflow takes the core where its fullest input plus its fullest output is least.
    """
    backlog, ports = traffic.backlog, traffic.ports
    for k in coflows:
        best, least = 0, np.inf
        for base in range(0, 0 if splits else len(backlog), ports):
            inputs = outputs = 0.0
            for e in range(loads.start[k], loads.start[k + 1]):
                load = backlog[base + loads.port[e]] + loads.load[e]
                if 2 * loads.port[e] < ports:
                    inputs = max(inputs, load)
                else:
                    outputs = max(outputs, load)
            if inputs + outputs < least * (1 - 1e-9):
                best, least = base, inputs + outputs
        for f in range(flows.start[k], flows.start[k + 1]):
            src, dst, least = flows.src[f], flows.dst[f], np.inf
            for base in range(0, len(backlog) if splits else 0, ports):
                load = backlog[base + src] + backlog[base + dst] + flows.duration[f]
                if load < least - 1e-9 * abs(load):
                    best, least = base, load
            traffic.lanes[f, 0], traffic.lanes[f, 1] = best + src, best + dst
            backlog[best + src] += flows.duration[f]
            backlog[best + dst] += flows.duration[f]
