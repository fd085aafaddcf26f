"""The arrivals of an online run: a coflow enters the network only once it is ready.

A heap holds the coflows whose predecessors have all completed, by ready time. Each network's event
loop calls `take_ready` before it allocates, and `release_finished` after it has sent. Both are
compiled into that loop. Each coflow and each arc is handled once, in O(log n) time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.traffic import FINISHED, Traffic, complete_coflow
from pycoflow.jit import hot, inline
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints, group, owners
from pycoflow.model.demand import Graph

# Cells of `Events.counts`: the coflows in the heap, those admitted, and the finished ones handled.
QUEUED, ADMITTED, RELEASED = range(3)


class Events(NamedTuple):
    ready: Floats
    delay: Floats
    waiting: Ints
    """How many of each coflow's predecessors have not completed."""
    start: Ints
    successor: Ints
    heap: Ints
    entering: Ints
    """The coflows of the last `take_ready`."""
    counts: Ints


def events_of(graph: Graph) -> Events:
    count, waiting = len(graph.release), np.diff(graph.start)
    start, arcs = group(graph.pred, count)
    roots = np.flatnonzero(waiting == 0)
    heap, entering = np.zeros((2, count), np.int64)
    heap[: len(roots)] = roots[np.argsort(graph.release[roots], kind="stable")]  # Sorted is a heap.
    successor, counts = owners(graph.start)[arcs], np.array([len(roots), 0, 0])
    return Events(
        graph.release.copy(), graph.delay, waiting, start, successor, heap, entering, counts
    )


@inline
def next_arrival(events: Events) -> float:
    return float(events.ready[events.heap[0]]) if events.counts[QUEUED] else np.inf


@inline
def is_idle(events: Events) -> bool:
    """Whether the network holds no coflow."""
    return bool(events.counts[ADMITTED] == events.counts[RELEASED])


@hot
def take_ready(events: Events, traffic: Traffic, now: float) -> tuple[float, int]:
    """Put the coflows that are ready into `entering`. An idle network first waits for one.

    Returns the time and their number. A coflow that sends nothing completes here.
    """
    count = 0
    while events.counts[QUEUED]:
        if count == 0 and is_idle(events):
            now = max(now, next_arrival(events))
        if next_arrival(events) > now:
            break
        k = pop(events.heap, events.counts[QUEUED], events.ready)
        events.counts[QUEUED] -= 1
        if traffic.unfinished[k]:
            events.entering[count] = k
            count += 1
        else:
            complete_coflow(traffic, k, events.ready[k])
            events.counts[ADMITTED] += 1
            release_finished(events, traffic)
    events.counts[ADMITTED] += count
    return now, count


@hot
def release_finished(events: Events, traffic: Traffic) -> None:
    for turn in range(events.counts[RELEASED], traffic.counts[FINISHED]):
        j = traffic.finished[turn]
        for arc in range(events.start[j], events.start[j + 1]):
            k = events.successor[arc]
            events.ready[k] = max(events.ready[k], traffic.done[j] + events.delay[k])
            events.waiting[k] -= 1
            if not events.waiting[k]:
                push(events.heap, events.counts[QUEUED], events.ready, k)
                events.counts[QUEUED] += 1
    events.counts[RELEASED] = traffic.counts[FINISHED]
