"""Choosing a shortest path for each flow, so that flows that are active together do not collide.

A run with spraying tells when each flow is active. Coflows are then taken from the largest to the
smallest, and each of their flows gets the path whose links carry the least that overlaps it in
time. A coflow's own flows may count extra, since it ends only with its slowest. Time is cut into
bins, so a pass costs O(flows × paths × hops × bins that a flow spans). Where the shortest paths are
too many, a sample stands for them. Any choice is a valid routing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, kernel, sized
from pycoflow.model.answer import FlowTimes
from pycoflow.model.arrays import Floats, Ids, Ints, distinct, min_by, offsets, sum_by
from pycoflow.model.ecmp import next_keys
from pycoflow.model.problem import Problem

OWN_WEIGHTS = (1e3, 0.0, 2.0)
"""How much more a coflow's own load on a link counts than others'. The first is the default."""
_FEWEST_BINS, _MOST_BINS = 32, 512
_BIN_WORK = 3e8
"""Flows × paths × bins of one pass, which keeps it near a second."""
_MOST_CELLS = 2e7
"""Links × bins, which keeps the table of loads under 200 MB."""
_FEWEST_PATHS, _MOST_PATHS = 64, 1024
"""The range of how many paths a flow chooses among, as the work allows and if it has so many."""
_MOST_PATH_CELLS = 1.2e7
"""Links on all those paths together, which keeps the search for them under 400 MB."""

Lanes = np.typing.NDArray[np.uint32]


class _Paths(NamedTuple):
    """The paths to choose among, for one pair of ends after another."""

    start: Ints
    links: Lanes
    """A row for each path. A last link, which takes no time, fills up the row."""
    slowness: Floats
    """Of each link: the time that it takes for a unit of size."""
    excess: Floats
    """Of each path: the slowness of its links together, less that of its pair's fastest path."""


class _Crossings(NamedTuple):
    """The flows that need a route, coflow by coflow."""

    coflow: Ints
    pair: Ints
    first_lane: Lanes
    """Of the flow's core."""
    size: Floats
    start: Floats
    end: Floats
    first_bin: Ints
    last_bin: Ints


def plan_routes(problem: Problem, times: FlowTimes, own_weight: float, passes: int) -> Ids:
    """Each flow's route. Passes after the first choose again, knowing all other choices."""
    instance, network = problem.instance, problem.topology.network
    flows, sources, targets = problem.topology.routing.crossings(instance)
    if not len(flows):
        return np.empty((instance.num_flows, 0), np.int32)
    pairs, pair = distinct(sources * network.size + targets)
    routes, paths = _paths(problem, pairs, len(flows))

    owner, size = instance.flow_coflow[flows].astype(np.int64), instance.flow_size[flows]
    total = sum_by(owner, size, instance.num_coflows)
    order = np.lexsort((-size, owner, -total[owner]))
    flows, pair = flows[order], pair[order]
    start = times.start[flows]
    end = np.maximum(times.end[flows], np.nextafter(start, np.inf))
    widest, lanes = int(np.diff(paths.start).max()), len(paths.slowness) * problem.cores
    bins = max(_BIN_WORK / (len(flows) * widest), _FEWEST_BINS)
    bins = max(min(bins, _MOST_BINS, _MOST_CELLS / lanes), 1)
    edges = np.unique(np.quantile(np.append(start, end), np.linspace(0, 1, int(bins) + 1)))
    crossings = _Crossings(
        owner[order],
        pair,
        (np.maximum(times.core[flows], 0) * len(paths.slowness)).astype(np.uint32),
        size[order],
        start,
        end,
        np.searchsorted(edges, start, "right") - 1,
        np.searchsorted(edges, end) - 1,
    )
    load = np.zeros((lanes, len(edges) - 1))
    chosen = np.full(len(flows), -1)
    for _ in range(passes):
        with sized(len(flows) * widest):
            _choose(
                crossings,
                paths,
                edges,
                own_weight,
                load,
                np.zeros(lanes),
                np.empty(len(edges)),
                chosen,
            )
    planned = np.full((instance.num_flows, routes.shape[1]), -1, np.int32)
    planned[flows] = routes[chosen]
    return planned


def _paths(problem: Problem, pairs: Ints, flows: int) -> tuple[Ids, _Paths]:
    """The paths as routes of the network, and the same with only their own links numbered."""
    network, router = problem.topology.network, problem.topology.routing.router
    sources, targets = np.divmod(pairs, network.size)
    hops = int(router.distance(sources, targets).max())
    most = max(_BIN_WORK / (flows * _FEWEST_BINS), _FEWEST_PATHS, problem.fabric.spines)
    most = max(min(most, _MOST_PATHS, _MOST_PATH_CELLS / (len(pairs) * hops)), 1)
    pair, routes = router.walk(sources, targets, next_keys(pairs.astype(np.uint64)), int(most))
    met = np.zeros(len(network.capacity) + 1, bool)
    met[routes] = met[-1] = True
    links = (np.cumsum(met) - 1).astype(np.uint32)[routes]
    slowness = np.append(1 / network.capacity[met[:-1]], 0.0)
    together = np.zeros(len(links))
    for column in links.T:
        together += slowness[column]
    excess = together - min_by(pair, together, len(pairs))[pair]
    return routes, _Paths(offsets(np.bincount(pair)), links, slowness, excess)


@hot
def _add(
    flows: _Crossings, paths: _Paths, edges: Floats, load: Floats, f: int, path: int, sign: float
) -> None:
    for hop in range(paths.links.shape[1]):
        link = paths.links[path, hop]
        time = flows.size[f] * paths.slowness[link]
        for b in range(flows.first_bin[f], flows.last_bin[f] + 1):
            overlap = min(flows.end[f], edges[b + 1]) - max(flows.start[f], edges[b])
            part = sign * overlap / (flows.end[f] - flows.start[f])
            load[flows.first_lane[f] + link, b] += part * time


@hot
def _cheapest(
    flows: _Crossings,
    paths: _Paths,
    own_weight: float,
    load: Floats,
    own: Floats,
    parts: Floats,
    f: int,
) -> int:
    """`parts` is the share of each bin in which the flow is active."""
    best, least = 0, np.inf
    for path in range(paths.start[flows.pair[f]], paths.start[flows.pair[f] + 1]):
        cost = max(own_weight, 1.0) * flows.size[f] * paths.excess[path]
        for hop in range(paths.links.shape[1]):
            cost += own_weight * own[flows.first_lane[f] + paths.links[path, hop]]
        for hop in range(paths.links.shape[1]):
            if cost >= least:
                break
            lane = flows.first_lane[f] + paths.links[path, hop]
            for b in range(np.uint64(flows.first_bin[f]), np.uint64(flows.last_bin[f] + 1)):
                cost += parts[b] * load[lane, b]
        if cost < least:
            best, least = path, cost
    return best


@kernel
def _choose(
    flows: _Crossings,
    paths: _Paths,
    edges: Floats,
    own_weight: float,
    load: Floats,
    own: Floats,
    parts: Floats,
    chosen: Ints,
) -> None:
    """One pass. `own` is the load of the coflow in hand on each lane, and zero between coflows."""
    low = 0
    while low < len(chosen):
        high = low
        while high < len(chosen) and flows.coflow[high] == flows.coflow[low]:
            if chosen[high] >= 0:
                _add(flows, paths, edges, load, high, chosen[high], -1.0)
            high += 1
        for f in range(low, high):
            for b in range(flows.first_bin[f], flows.last_bin[f] + 1):
                overlap = min(flows.end[f], edges[b + 1]) - max(flows.start[f], edges[b])
                parts[b] = overlap / (edges[b + 1] - edges[b])
            chosen[f] = _cheapest(flows, paths, own_weight, load, own, parts, f)
            for link in paths.links[chosen[f]]:
                own[flows.first_lane[f] + link] += flows.size[f] * paths.slowness[link]
            _add(flows, paths, edges, load, f, chosen[f], 1.0)
        for f in range(low, high):
            for link in paths.links[chosen[f]]:
                own[flows.first_lane[f] + link] = 0.0
        low = high
