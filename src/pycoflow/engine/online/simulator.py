"""The online simulator's outer loop: a coflow enters the network only once it is ready."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pycoflow.jit import inline
from pycoflow.model.arrays import Floats, Ids, Ints, group, owners
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule, Segments
from pycoflow.progress import Clock

Ranking = Callable[[Ints, Floats], Ints]
"""Orders the active coflows, given every flow's remaining duration."""
Sink = Callable[[Schedule], None]
"""Takes batches of segments in order of time. A batch holds until the next is taken."""


class Traffic(NamedTuple):
    """What every kind of network keeps track of. A lane is one port of one core."""

    number: Ids
    coflow: Ids
    lanes: Ids
    """Each flow's sending and receiving lane."""
    backlog: Floats
    """The work left on each lane."""
    capacity: Floats
    """Of each lane, as a multiple of the instance's rate."""
    unfinished: Ints
    done: Floats
    finished: Ints
    """The coflows that have completed, in turn."""
    counts: Ints
    num_links: int


# Cells of `Traffic.counts`.
FINISHED, SEGMENTS = range(2)


class Network(Protocol):
    traffic: Traffic

    def admit(self, coflows: Ints, now: float) -> None:
        """Choose these coflows' cores, and take them in."""

    def advance(self, now: float, until: float) -> float:
        """Send until `until`, or stop sooner, as when a coflow completes. Returns the time."""

    def flush(self, now: float) -> None:
        """Hand over every segment so far."""


class Setup(NamedTuple):
    """What a policy's network is made from."""

    problem: Problem
    demand: Demand
    sink: Sink
    interval: float | None = None


def idle_traffic(problem: Problem, demand: Demand) -> Traffic:
    flows, count = demand.flows, len(demand.longest)
    return Traffic(
        flows.number,
        owners(flows.start).astype(np.int32),
        flows.path[:, :2].copy(),
        np.zeros(problem.cores * demand.num_links),
        demand.links.lane_capacity(),
        np.diff(flows.start),
        np.zeros(count),
        np.empty(count, np.int64),
        np.zeros(2, np.int64),
        demand.num_links,
    )


def hand_over(batch: Segments, traffic: Traffic, setup: Setup) -> None:
    """The caller goes on in its spare batch, so that the sink may work on this one meanwhile."""
    sink, origin = setup.sink, setup.problem.instance.origin
    used, traffic.counts[SEGMENTS] = traffic.counts[SEGMENTS], 0
    sink(Schedule(*batch.first(used), origin))


@inline
def complete_flow(traffic: Traffic, k: int, time: float) -> None:
    traffic.unfinished[k] -= 1
    traffic.done[k] = max(traffic.done[k], time)
    if traffic.unfinished[k] == 0:
        traffic.finished[traffic.counts[FINISHED]] = k
        traffic.counts[FINISHED] += 1


def simulate(demand: Demand, network: Network, clock: Clock) -> Floats:
    """Run the network to the end. Returns each coflow's completion."""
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
                traffic.done[k] = time
                release_successors(k, time)
        if entering:
            coflows, admitted = np.array(entering), admitted + len(entering)
            network.admit(coflows, now)
        if admitted > finished:
            now = network.advance(now, arrivals[0][0] if arrivals else math.inf)
            for k in traffic.finished[finished : traffic.counts[FINISHED]].tolist():
                release_successors(k, float(traffic.done[k]))
                finished += 1
                if finished % 16 == 0:
                    clock.say(f"simulating: {finished:,} of {count:,} coflows")
    network.flush(now)
    return traffic.done
