"""An estimate of list scheduling from port loads, which is quick to evaluate.

It drops the need for a flow's two ports to be free together: each lane (one port of one core)
serves its coflows by priority, with preemption. Divisible cores are one core, as many times faster.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline, kernel
from pycoflow.model.arrays import Floats, Ints, offsets
from pycoflow.model.demand import Demand, Graph, heads
from pycoflow.model.problem import Problem


class LoadModel(NamedTuple):
    start: Ints
    port: Ints
    time: Floats
    ready: Floats
    floor: Floats
    """No completion is earlier, given `ready`."""
    pred_start: Ints
    pred: Ints
    num_links: int
    cores: int
    slowness: Floats
    """For each core, how many times `time` it takes."""


class Busy(NamedTuple):
    """Each lane's busy periods, in order of time."""

    start: Ints
    used: Ints
    periods: Floats
    work: Floats
    """Room for one lane."""


def model_of(problem: Problem, demand: Demand) -> LoadModel:
    loads, graph = demand.loads, demand.graph
    own = demand.min_duration
    ready = heads(graph, own)
    slowness = np.ones(1) if problem.splits else 1 / demand.links.speed
    time = demand.pooled_times(loads) if problem.splits else loads.load
    return LoadModel(
        loads.start,
        loads.port,
        time,
        ready,
        ready + own,
        graph.start,
        graph.pred,
        demand.num_links,
        len(slowness),
        slowness,
    )


def idle_lanes(model: LoadModel) -> Busy:
    room = np.tile(np.bincount(model.port, minlength=model.num_links), model.cores)
    periods, work = np.empty((room.sum(), 2)), np.empty((room.max(initial=0) + 1, 2))
    return Busy(offsets(room), np.zeros(len(room), np.int64), periods, work)


@inline
def locate(periods: Floats, count: int, ready: float) -> int:
    """The first busy period that ends no earlier than `ready`."""
    low, step = count, 1
    while low > 0 and periods[low - 1, 1] >= ready:  # It is usually near the end, so gallop.
        count, low, step = low - 1, max(low - step, 0), 2 * step
    while low < count:
        middle = (low + count) // 2
        if periods[middle, 1] >= ready:
            count = middle
        else:
            low = middle + 1
    return count


@inline
def finish_of(
    periods: Floats, first: int, count: int, ready: float, time: float
) -> tuple[float, int]:
    """When work at the lowest priority ends, and the first period after that."""
    end = ready + time
    while first < count and periods[first, 0] < end:
        end += periods[first, 1] - max(periods[first, 0], ready)
        first += 1
    return end, first


@inline
def add_work(periods: Floats, count: int, ready: float, time: float) -> tuple[float, int]:
    """Add work at the lowest priority. Returns its end and the new number of periods."""
    if count > 0 and periods[count - 1, 0] <= ready <= periods[count - 1, 1]:
        periods[count - 1, 1] += time
        return periods[count - 1, 1], count
    first = locate(periods, count, ready)
    end, after = finish_of(periods, first, count, ready, time)
    begin = min(ready, periods[first, 0]) if after > first else ready
    if after == first:
        for p in range(count, first, -1):
            periods[p, 0], periods[p, 1] = periods[p - 1, 0], periods[p - 1, 1]
    elif after > first + 1:
        for p in range(after, count):
            to = p - (after - first - 1)
            periods[to, 0], periods[to, 1] = periods[p, 0], periods[p, 1]
    periods[first, 0], periods[first, 1] = begin, end
    return end, count + 1 - (after - first)


def evaluate(model: LoadModel, graph: Graph, order: Ints, core: Ints) -> tuple[Floats, Floats]:
    """Ready and completion times. A core below zero is chosen here, in place."""
    times = np.empty((2, len(order)))
    _serve(model, graph, order, core, idle_lanes(model), times)
    return times[0], times[1]


@hot
def _soonest_core(model: LoadModel, busy: Busy, k: int, ready: float) -> int:
    best, soonest = 0, np.inf
    for core in range(model.cores):
        done = 0.0
        for e in range(model.start[k], model.start[k + 1]):
            lane = core * model.num_links + model.port[e]
            periods, count = busy.periods[busy.start[lane] :], busy.used[lane]
            first = locate(periods, count, ready)
            done = max(
                done,
                finish_of(periods, first, count, ready, model.time[e] * model.slowness[core])[0],
            )
        if done < soonest:
            best, soonest = core, done
    return best


@hot
def serve(
    model: LoadModel, graph: Graph, order: Ints, core: Ints, busy: Busy, times: Floats
) -> None:
    """Fill in ready and completion `times`, with precedence followed exactly."""
    for lane in range(len(busy.used)):
        busy.used[lane] = 0
    for k in order:
        ready = graph.release[k]
        for arc in range(graph.start[k], graph.start[k + 1]):
            ready = max(ready, times[1, graph.pred[arc]] + graph.delay[k])
        if core[k] < 0:
            core[k] = _soonest_core(model, busy, k, ready)
        done = ready + (model.floor[k] - model.ready[k])
        for e in range(model.start[k], model.start[k + 1]):
            lane = core[k] * model.num_links + model.port[e]
            periods = busy.periods[busy.start[lane] :]
            end, busy.used[lane] = add_work(
                periods, busy.used[lane], ready, model.time[e] * model.slowness[core[k]]
            )
            done = max(done, end)
        times[0, k], times[1, k] = ready, done


_serve = kernel(serve)


def leads(model: LoadModel, done: Floats, core: Ints) -> Floats:
    """For each entry, how long before its coflow's end it must leave the lane to later ones."""
    lead, needed = np.zeros(len(model.port)), np.full(model.cores * model.num_links, np.inf)
    _leads(model, np.argsort(done, kind="stable")[::-1].copy(), done, core, needed, lead)
    return lead


@kernel
def _leads(
    model: LoadModel, order: Ints, done: Floats, core: Ints, needed: Floats, lead: Floats
) -> None:
    for k in order:
        for e in range(model.start[k], model.start[k + 1]):
            lane = core[k] * model.num_links + model.port[e]
            due = min(done[k], needed[lane])
            lead[e], needed[lane] = done[k] - due, due - model.time[e] * model.slowness[core[k]]
