"""Choosing a spine for each flow, so that flows that are active together do not collide.

A run with spraying tells when each flow is active. Coflows are then taken from the largest to the
smallest, and each of their flows gets the spine whose two links carry the least that overlaps it in
time. A coflow's own flows may count extra, since it ends only with its slowest. Time is cut into
bins, so a pass costs O(flows × spines × bins that a flow spans). Any choice is a valid routing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, kernel, sized
from pycoflow.model.answer import FlowTimes
from pycoflow.model.arrays import Floats, Ids, Ints, sum_by
from pycoflow.model.ecmp import hashed_spines
from pycoflow.model.problem import Problem

OWN_WEIGHTS = (1e3, 0.0, 2.0)
"""How much more a coflow's own load on a link counts than others'. The first is the default."""
_MOST_BINS = 512
_BIN_WORK = 3e8
"""Flows × spines × bins of one pass, which keeps it under a second."""
_MOST_CELLS = 2e7
"""Links × bins, which keeps the table of loads under 200 MB."""


class _Crossings(NamedTuple):
    """The flows between racks, coflow by coflow."""

    coflow: Ints
    ends: Ints
    """The uplink out and the uplink in, on the flow's core."""
    time: Floats
    """What the flow adds to each of those two."""
    start: Floats
    end: Floats
    first_bin: Ints
    last_bin: Ints


def hashed_routes(problem: Problem, seed: int) -> Ids:
    """The routes that ECMP draws with this seed."""
    return hashed_spines(problem.instance, problem.fabric.spines, seed)


def plan_routes(problem: Problem, times: FlowTimes, own_weight: float, passes: int) -> Ids:
    """Each flow's spine. Passes after the first choose again, knowing all other choices."""
    instance, hosts, spines = problem.instance, problem.topology.hosts, problem.fabric.spines
    route = np.zeros(instance.num_flows, np.int32)
    flows = np.flatnonzero(problem.topology.crosses_racks() & (instance.flow_size > 0))
    if not len(flows) or spines == 1:
        return route
    owner, size = instance.flow_coflow[flows].astype(np.int64), instance.flow_size[flows]
    total = sum_by(owner, size, instance.num_coflows)
    flows = flows[np.lexsort((-size, owner, -total[owner]))]

    racks = np.stack(
        [hosts.rack[instance.flow_src[flows]], hosts.rack[instance.flow_dst[flows]]], 1
    )
    uplinks, ends = np.unique(
        (racks * 2 + [0, 1]) * problem.cores + times.core[flows, None], return_inverse=True
    )
    start = times.start[flows]
    end = np.maximum(times.end[flows], np.nextafter(start, np.inf))
    bins = min(
        max(_BIN_WORK / (len(flows) * spines), 32),
        _MOST_BINS,
        _MOST_CELLS / (len(uplinks) * spines),
    )
    edges = np.unique(np.quantile(np.append(start, end), np.linspace(0, 1, max(int(bins), 1) + 1)))
    crossings = _Crossings(
        instance.flow_coflow[flows].astype(np.int64),
        ends.reshape(-1, 2).astype(np.int64),
        instance.flow_size[flows, None] / hosts.uplink[racks],
        start,
        end,
        np.searchsorted(edges, start, "right") - 1,
        np.searchsorted(edges, end) - 1,
    )
    load = np.zeros((len(uplinks), len(edges) - 1, spines))
    chosen = np.full(len(flows), -1)
    for _ in range(passes):
        with sized(len(flows) * spines):
            _choose(
                crossings, edges, own_weight, load, np.zeros((len(uplinks) + 1, spines)), chosen
            )
    route[flows] = chosen
    return route


plan_spines = plan_routes


@hot
def _add(flows: _Crossings, edges: Floats, load: Floats, f: int, spine: int, sign: float) -> None:
    for b in range(flows.first_bin[f], flows.last_bin[f] + 1):
        overlap = min(flows.end[f], edges[b + 1]) - max(flows.start[f], edges[b])
        part = sign * overlap / (flows.end[f] - flows.start[f])
        for side in range(2):
            load[flows.ends[f, side], b, spine] += part * flows.time[f, side]


@kernel
def _choose(
    flows: _Crossings, edges: Floats, own_weight: float, load: Floats, own: Floats, chosen: Ints
) -> None:
    """One pass. `own` is zero between coflows, and its last row is scratch."""
    spines, cost, low = load.shape[2], own[-1], 0
    while low < len(chosen):
        high = low
        while high < len(chosen) and flows.coflow[high] == flows.coflow[low]:
            if chosen[high] >= 0:
                _add(flows, edges, load, high, chosen[high], -1.0)
            high += 1
        for f in range(low, high):
            up, down = flows.ends[f, 0], flows.ends[f, 1]
            for spine in range(spines):
                cost[spine] = own_weight * (own[up, spine] + own[down, spine])
            for b in range(flows.first_bin[f], flows.last_bin[f] + 1):
                overlap = min(flows.end[f], edges[b + 1]) - max(flows.start[f], edges[b])
                part = overlap / (edges[b + 1] - edges[b])
                for spine in range(spines):
                    cost[spine] += part * (load[up, b, spine] + load[down, b, spine])
            best = 0
            for spine in range(1, spines):
                best = spine if cost[spine] < cost[best] else best
            chosen[f] = best
            own[up, best] += flows.time[f, 0]
            own[down, best] += flows.time[f, 1]
            _add(flows, edges, load, f, best, 1.0)
        for f in range(low, high):
            own[flows.ends[f, 0], chosen[f]] = own[flows.ends[f, 1], chosen[f]] = 0.0
        low = high
