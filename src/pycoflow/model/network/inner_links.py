"""The links between the hosts' ports that flows compete for, as groups of the graph's links."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import (
    Flags,
    Floats,
    Ids,
    Ints,
    distinct,
    group,
    offsets,
    ranks,
    spans,
    sum_by,
)
from pycoflow.model.instance import Instance
from pycoflow.model.network.bundles import Overlap
from pycoflow.model.network.graph import NO_LINK, NO_NODE, Network
from pycoflow.model.network.routing import Routing

_ROUNDING = 1e-12


class InnerLinks(NamedTuple):
    """First those that lead away from the hosts, and then those that lead towards them."""

    capacity: Floats
    side: Ints
    start: Ints
    links: Ints
    """With `start`, the graph's links in each."""
    table: Ids
    """Rows of inner links, filled up with NO_LINK."""
    row: Ids
    """Each flow's row of the table. Empty if there are no inner links."""

    def members(self, inner: int) -> Ints:
        return self.links[self.start[inner] : self.start[inner + 1]]


_NO_INTS = np.empty(0, np.int64)
_NONE = InnerLinks(
    np.empty(0),
    _NO_INTS,
    offsets(_NO_INTS),
    _NO_INTS,
    np.empty((0, 0), np.int32),
    np.empty(0, np.int32),
)


class _Use(NamedTuple):
    """Which groups of links the flows cross. Flows may share a row of the table."""

    flows: Ints
    row: Ints
    table: Ids
    sources: Ints
    targets: Ints
    """With `sources`, the ends of each row."""


def on_routes(routing: Routing, instance: Instance, routes: Ids) -> InnerLinks:
    """Each link of the graph stands alone."""
    network = routing.network
    if not network.is_inner.any():
        return _NONE
    flows, sources, targets = routing.crossings(instance)
    table = routes[flows]
    kept = np.append(_at_edges(network), False)
    kept[table] = True
    links = np.flatnonzero(kept[:-1])
    number = np.full(len(kept), NO_LINK, np.int32)
    number[links] = np.arange(len(links))
    use = _Use(flows, np.arange(len(flows)), number[table], sources, targets)
    start = np.arange(len(links) + 1)
    return _in_order(network, instance, start, links, network.capacity[links], use)


def sprayed(routing: Routing, instance: Instance, may_overlap: bool) -> InnerLinks:
    """Each bundle counts as one link. Raises `Overlap` if bundles overlap and may not."""
    network = routing.network
    if not network.is_inner.any():
        return _NONE
    if not may_overlap and routing.overlap is not None:
        raise Overlap(routing.overlap)
    flows, sources, targets = routing.crossings(instance)
    sources, targets, row = network.distinct_pairs(sources, targets)
    members, table = routing.bundles(sources, targets, may_overlap)
    unused = _at_edges(network)
    unused[np.concatenate([_NO_INTS, *members])] = False
    links = np.flatnonzero(unused)
    side, lower, _ = _orientation(network, links)
    keys, key = distinct(2 * lower + side)
    start, order = group(key, len(keys))
    members = members + np.split(links[order], start[1:])[:-1]
    return _in_order(
        network,
        instance,
        offsets(np.array([len(each) for each in members], np.int64)),
        np.concatenate([_NO_INTS, *members]),
        np.array([math.fsum(network.capacity[each].tolist()) for each in members]),
        _Use(flows, row, table, sources, targets),
    )


def _orientation(network: Network, links: Ints) -> tuple[Ints, Ints, Ints]:
    """Each link's side, its end that is nearer the hosts, and its other end."""
    tail, head = network.tail[links], network.head[links]
    height = network.tier * network.size + np.arange(network.size)
    down = height[tail] > height[head]
    return down.astype(np.int64), np.where(down, head, tail), np.where(down, tail, head)


def _port_rates(network: Network) -> Floats:
    """For each node, the total capacity of the instance's ports whose routes begin there."""
    hosts = network.port_host[network.port_host != NO_NODE]
    return sum_by(network.edge[hosts], network.host_capacity[hosts], network.size)


def _at_edges(network: Network) -> Flags:
    """The working uplinks of the nodes where routes may begin, if a rail has several of those.

    They count as inner links even when no flow takes them, so that the kind of fabric, and with it
    the methods that apply, does not change with the draw of a hash.
    """
    is_edge = _port_rates(network) > 0
    if np.count_nonzero(is_edge) <= network.rails:
        return np.zeros(len(network.tail), bool)
    _, lower, _ = _orientation(network, np.arange(len(network.tail)))
    return network.is_inner & (network.capacity > 0) & is_edge[lower]


def _in_order(
    network: Network, instance: Instance, start: Ints, links: Ints, capacity: Floats, use: _Use
) -> InnerLinks:
    side, lower, upper = _orientation(network, links[start[:-1]])
    if not _can_limit(network, capacity, side, lower, use):
        return _NONE
    order = np.lexsort((upper, lower, side))
    number = np.append(ranks(order), NO_LINK).astype(np.int32)
    table = np.vstack([number[use.table], np.full((1, use.table.shape[1]), NO_LINK, np.int32)])
    row = np.full(instance.num_flows, len(use.table), np.int32)
    row[use.flows] = use.row
    sizes = np.diff(start)[order]
    return InnerLinks(
        capacity[order], side[order], offsets(sizes), links[spans(start, order)], table, row
    )


def _can_limit(network: Network, capacity: Floats, side: Ints, lower: Ints, use: _Use) -> bool:
    """Whether any link has less capacity than the ports on its side that can send over it."""
    rates, room = _port_rates(network), capacity * (1 + _ROUNDING)
    if (room < rates[lower]).any():
        return True
    row, hop = np.nonzero(use.table != NO_LINK)
    link = use.table[row, hop].astype(np.int64)
    end = np.where(side[link], use.targets[row], use.sources[row])
    link, end = np.divmod(distinct(link * network.size + end)[0], network.size)
    return bool((room < sum_by(link, rates[end], len(room))).any())
