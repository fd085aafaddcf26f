"""Rules that choose cores for a given order of the coflows.

`least_loaded` is the rule of the paper's Algorithms 1 and 2, `by_own_loads` is Weaver's (Huang, Xia
and Ng), and `backwards` is ours. Each looks at the fullest link on the sender's side and on the
receiver's, measured in time. A flow gets exactly one core. Each rule costs O(hops × cores) for each
flow.
"""

from __future__ import annotations

import numpy as np

from pycoflow.jit import inline, kernel
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Demand, path_length
from pycoflow.model.problem import Problem


def least_loaded(problem: Problem, demand: Demand, order: Ints) -> Ids:
    """The paper's core for each of `demand.flows`. Ties go to the lowest core."""
    chosen = np.zeros(len(demand.flows.duration if problem.splits else order), np.int32)
    load = np.zeros((demand.num_links, problem.cores))
    if problem.splits:
        # On equal cores the flow itself adds the same to each, and the paper leaves it out.
        _for_flows(demand, order, float(not demand.links.ideal), load, chosen)
        return chosen
    if problem.cores > 1:
        _for_coflows(demand, order, load, chosen)
    return np.repeat(chosen, np.diff(demand.flows.start))


@inline
def _time(demand: Demand, f: int, port: int, core: int) -> float:
    links = demand.links
    return float(demand.flows.duration[f] / (links.capacity[port] * links.speed[core]))


@kernel
def _for_flows(demand: Demand, order: Ints, itself: float, load: Floats, chosen: Ids) -> None:
    """Algorithm 1: the least load on the flow's input plus its output."""
    flows, path = demand.flows, demand.flows.path
    for k in order:
        for f in range(flows.start[k], flows.start[k + 1]):
            hops, least = path_length(flows, f), np.inf
            for core in range(load.shape[1]):
                sending = receiving = 0.0
                for hop in range(hops):
                    time = load[path[f, hop], core]
                    time += _time(demand, f, path[f, hop], core) if itself else 0.0
                    if demand.links.side[path[f, hop]]:
                        receiving = max(receiving, time)
                    else:
                        sending = max(sending, time)
                if sending + receiving < least:
                    chosen[f], least = core, sending + receiving
            for hop in range(hops):
                load[path[f, hop], chosen[f]] += _time(demand, f, path[f, hop], chosen[f])


@kernel
def _for_coflows(demand: Demand, order: Ints, load: Floats, chosen: Ids) -> None:
    """Algorithm 2: the least largest input load plus largest output load, with the coflow added."""
    loads, links, cores = demand.loads, demand.links, load.shape[1]
    peak, tried = np.zeros((cores, 2)), np.zeros((cores, 2))
    for k in order:
        best = 0
        for core in range(cores):
            tried[core, 0], tried[core, 1] = peak[core, 0], peak[core, 1]
            for e in range(loads.start[k], loads.start[k + 1]):
                port = loads.port[e]
                if links.local[port]:
                    continue
                time = load[port, core] + loads.load[e] / links.speed[core]
                tried[core, links.side[port]] = max(tried[core, links.side[port]], time)
            if tried[core, 0] + tried[core, 1] < tried[best, 0] + tried[best, 1]:
                best = core
        for e in range(loads.start[k], loads.start[k + 1]):
            load[loads.port[e], best] += loads.load[e] / links.speed[best]
        peak[best, 0], peak[best, 1] = tried[best, 0], tried[best, 1]
        chosen[k] = best


def backwards(demand: Demand, due: Floats) -> Ids:
    """Choose from the last coflow to the first, each flow where its links leave it most time.

    Late coflows have the long flows, which cannot be balanced. Going backwards leaves their
    imbalance to the short flows of earlier coflows, which can fill it.
    """
    chosen, order = np.zeros(len(demand.flows.duration), np.int32), np.argsort(due, kind="stable")
    free_until = np.full((demand.num_links, len(demand.links.speed)), np.inf)
    _backwards(demand, order[::-1].copy(), due, float(not demand.links.ideal), free_until, chosen)
    return chosen


@kernel
def _backwards(
    demand: Demand, order: Ints, due: Floats, itself: float, free_until: Floats, chosen: Ids
) -> None:
    flows, path = demand.flows, demand.flows.path
    for k in order:
        for f in range(flows.start[k], flows.start[k + 1]):
            hops, most = path_length(flows, f), -np.inf
            for core in range(free_until.shape[1]):
                sending = receiving = np.inf
                for hop in range(hops):
                    time = min(free_until[path[f, hop], core], due[k])
                    time -= _time(demand, f, path[f, hop], core) if itself else 0.0
                    if demand.links.side[path[f, hop]]:
                        receiving = min(receiving, time)
                    else:
                        sending = min(sending, time)
                if sending + receiving > most:
                    chosen[f], most = core, sending + receiving
            for hop in range(hops):
                port, core = path[f, hop], chosen[f]
                end = min(free_until[port, core], due[k])
                free_until[port, core] = end - _time(demand, f, port, core)


def by_own_loads(demand: Demand) -> Ids:
    """Weaver's rule, which balances each coflow as if it were alone. Flows come longest first."""
    chosen, speed = np.zeros(len(demand.flows.duration), np.int32), demand.links.speed
    _by_own_loads(
        demand, np.argsort(-speed, kind="stable"), np.zeros((len(speed), demand.num_links)), chosen
    )
    return chosen


@kernel
def _by_own_loads(demand: Demand, fastest_first: Ints, load: Floats, chosen: Ids) -> None:
    flows, links = demand.flows, demand.links
    path, fullest = flows.path, np.zeros(len(load))
    for k in range(len(demand.min_duration)):
        for f in range(flows.start[k], flows.start[k + 1]):
            hops, critical = path_length(flows, f), False
            by_peak, by_links, least_peak, least_links = 0, 0, np.inf, np.inf
            for core in fastest_first:
                own = 0.0
                for hop in range(hops):
                    more = flows.duration[f] / links.capacity[path[f, hop]]
                    own = max(own, load[core, path[f, hop]] + more)
                critical |= own > fullest[core]
                if max(own, fullest[core]) / links.speed[core] < least_peak:
                    by_peak, least_peak = core, max(own, fullest[core]) / links.speed[core]
                if own / links.speed[core] < least_links:
                    by_links, least_links = core, own / links.speed[core]
            chosen[f] = best = by_peak if critical else by_links
            for hop in range(hops):
                load[best, path[f, hop]] += flows.duration[f] / links.capacity[path[f, hop]]
                fullest[best] = max(fullest[best], load[best, path[f, hop]])
        for core in range(len(load)):
            fullest[core] = 0.0
            for e in range(demand.loads.start[k], demand.loads.start[k + 1]):
                load[core, demand.loads.port[e]] = 0.0
