"""How much each link of the network's graph carries in a run."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ids, sum_by
from pycoflow.model.problem import Problem


def link_sizes(problem: Problem) -> Floats:
    """The size that crosses each link. Spraying loads a bundle's links by their capacities."""
    instance, routing = problem.instance, problem.topology.routing
    network = routing.network
    flows, senders, receivers = routing.hosts(instance)
    sent, received = (
        sum_by(hosts, instance.flow_size[flows], network.size) for hosts in (senders, receivers)
    )
    leaves_host = network.edge[network.tail] != network.tail
    sizes = np.where(leaves_host, sent[network.tail], received[network.head])
    sizes[network.is_inner] = 0.0
    if problem.routes is not None:
        return sizes + _totals(problem.routes, instance.flow_size, len(sizes))
    flows, sources, targets = routing.crossings(instance)
    if len(flows):
        sources, targets, pair = network.distinct_pairs(sources, targets)
        members, paths = routing.bundles(sources, targets, may_overlap=True)
        totals = _totals(paths, sum_by(pair, instance.flow_size[flows], len(sources)), len(members))
        for links, total in zip(members, totals, strict=True):
            sizes[links] += total * network.capacity[links] / network.capacity[links].sum()
    return sizes


def _totals(paths: Ids, sizes: Floats, links: int) -> Floats:
    totals = np.zeros(links + 1)
    for column in paths.T:
        totals += sum_by(column + 1, sizes, links + 1)
    return totals[1:]


def link_loads(result: Answer) -> Floats:
    """The share of each link's capacity that is in use, over the whole run and all cores."""
    problem = result.details.problem
    span = result.makespan - problem.instance.origin
    room = problem.topology.network.capacity * (
        problem.instance.rate * problem.links.speed.sum() * span
    )
    loads: Floats = np.divide(link_sizes(problem), room, out=np.zeros(len(room)), where=room > 0)
    return np.minimum(loads, 1.0)
