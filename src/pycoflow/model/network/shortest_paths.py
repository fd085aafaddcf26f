"""Shortest paths, by the number of links, between the edges of a network.

Nodes with the same neighbours are equally far from every other node, so the table of distances has
an entry for each pair of such classes, not of nodes. A fat tree of 8,192 hosts needs 32 rows.
Everything else follows from one step, `Router.next_links`, which is taken for many flows at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycoflow.model.arrays import Flags, Ids, Ints, distinct, offsets, owners, spans
from pycoflow.model.ecmp import Words, next_keys
from pycoflow.model.limits import LIMITS, check_limit
from pycoflow.model.network.graph import NO_LINK, NO_NODE, Network
from pycoflow.model.network.rates import PLACE

UNREACHABLE = np.iinfo(np.int16).max
_ROWS_AT_ONCE = 512
"""Breadth-first searches that run together, one in each bit of a node's words."""
_MOST_TYPICAL = 512
"""Edges whose pairs stand for all. A flow between two others is still tested when it is sprayed."""
_LINKS_AT_ONCE = 2_000_000
"""Links that one step looks at together, which keeps its arrays under 100 MB."""


class Choices(NamedTuple):
    """Query q may take `links[first[q] : first[q] + ways[q]]`, in the order of their heads."""

    first: Ints
    ways: Ints
    links: Ints


class Router:
    def __init__(self, network: Network, usable: Flags) -> None:
        """`usable` says which links exist. It is the same for both directions of a cable."""
        self.network = network
        links = np.flatnonzero(usable & network.is_inner)
        keys = network.tail[links] * network.size + network.head[links]
        order = np.argsort(keys)
        self._links = links[order]
        self._keys = keys[order]
        self._heads = network.head[self._links]
        self._start = offsets(np.bincount(network.tail[links], minlength=network.size))
        self._class = self._classes()
        self._edges = np.unique(network.edge[network.port_host[network.port_host != NO_NODE]])
        targets = np.unique(self._class[self._edges])
        classes = int(self._class.max(initial=0)) + 1
        check_limit("entries in the routing table", len(targets) * classes, PLACE)
        self.row: Ints = np.searchsorted(targets, self._class)
        """For a node where routes end, its row of the table."""
        self.gave_up = False
        """Whether the search met the limit on a route's length."""
        self._table = np.full((len(targets), classes), UNREACHABLE, np.int16)
        self._fill_table(targets)

    def distance(self, nodes: Ints, targets: Ints) -> NDArray[np.int16]:
        distance: NDArray[np.int16] = self._table[self.row[targets], self._class[nodes]]
        distance[nodes == targets] = 0
        return distance

    def typical_pairs(self) -> tuple[Ints, Ints]:
        """The connected pairs among two edges of each class, which stand for all the others."""
        edges = self._edges[np.argsort(self._class[self._edges], kind="stable")]
        classes = self._class[edges]
        edges = edges[np.arange(len(edges)) - np.searchsorted(classes, classes) < 2][:_MOST_TYPICAL]
        sources, targets = edges.repeat(len(edges)), np.tile(edges, len(edges))
        connected = self.distance(sources, targets) != UNREACHABLE
        return sources[connected], targets[connected]

    def next_links(self, nodes: Ints, targets: Ints) -> Choices:
        """The links that lead each node one step nearer its target; NO_LINK if it is there."""
        size, distance = self.network.size, self.distance(nodes, targets)
        near, far = np.flatnonzero(distance == 1), np.flatnonzero(distance > 1)
        pairs, pair = distinct(nodes[near] * size + targets[near])
        states, state = distinct(self.row[targets[far]] * size + nodes[far])
        counts, onward = self._towards(*np.divmod(states, size))
        first, count = np.zeros(len(nodes), np.int64), np.ones(len(nodes), np.int64)
        first[near] = 1 + pair
        first[far] = 1 + len(pairs) + offsets(counts)[state]
        count[far] = counts[state]
        last = self._links[np.searchsorted(self._keys, pairs)]
        return Choices(first, count, np.concatenate([[NO_LINK], last, onward]))

    def walk(self, sources: Ints, targets: Ints, keys: Words, most: int = 1) -> tuple[Ints, Ids]:
        """Up to `most` shortest paths from each source, as rows of links, and each row's source.

        Where a node has more ways on than can be taken, the key picks among them, as a switch's
        hash does. So with `most` of 1 this is ECMP.
        """
        hops = int(self.distance(sources, targets).max(initial=0))
        check_limit("flows × links on a route", len(sources) * hops, PLACE)
        routes = np.empty((len(sources), hops), np.int32)
        owner, quota, at = np.arange(len(sources)), np.full(len(sources), most), sources
        for hop in range(hops):
            first, count, links = self.next_links(at, targets)
            choice = (keys % count.astype(np.uint64)).astype(np.int64)
            if most > 1:
                taken = np.minimum(count, quota)
                start = offsets(taken)
                row = owners(start)
                turn = np.arange(len(row)) - start[row]
                offset = np.where(taken < count, choice, 0)[row]
                choice = (offset + turn * count[row] // taken[row]) % count[row]
                keys = keys[row] + turn.astype(np.uint64)
                quota = (quota // taken)[row]
                routes, owner, targets, first = routes[row], owner[row], targets[row], first[row]
            link = links[first + choice]
            routes[:, hop] = link
            at = np.where(link == NO_LINK, targets, self.network.head[link])
            keys = next_keys(keys)
        return owner, routes

    def _towards(self, rows: Ints, nodes: Ints) -> tuple[Ints, Ints]:
        """How many links lead each node nearer the targets of a row, and all those links."""
        degree = np.diff(self._start)[nodes]
        cuts = np.flatnonzero(np.diff(np.cumsum(degree) // _LINKS_AT_ONCE)) + 1
        counts, links = [], []
        for part in np.split(np.arange(len(nodes)), cuts):
            position = spans(self._start, nodes[part])
            state = np.repeat(np.arange(len(part)), degree[part])
            heads = self._heads[position]
            here = self._table[rows[part], self._class[nodes[part]]]
            nearer = self._table[rows[part][state], self._class[heads]] < here[state]
            nearer &= self.network.forwards[heads]
            counts.append(np.bincount(state[nearer], minlength=len(part)))
            links.append(self._links[position[nearer]])
        return np.concatenate(counts), np.concatenate(links)

    def _classes(self) -> Ints:
        """Class 0 has the nodes without inner links."""
        number: dict[tuple[bool, bytes], int] = {}
        classes = np.zeros(self.network.size, np.int64)
        for node in np.flatnonzero(np.diff(self._start)).tolist():
            neighbours = self._heads[self._start[node] : self._start[node + 1]].tobytes()
            key = bool(self.network.forwards[node]), neighbours
            classes[node] = number.setdefault(key, len(number) + 1)
        return classes

    def _fill_table(self, targets: Ints) -> None:
        """A target's own class gets the distance between two different nodes of that class."""
        count = self._table.shape[1]
        arcs = self._class[self.network.tail[self._links]] * count + self._class[self._heads]
        tail, head = np.divmod(distinct(arcs)[0], count)
        start = np.searchsorted(tail, np.arange(1, count))
        forwards = np.zeros(count, bool)
        forwards[self._class] = self.network.forwards
        for low in range(0, len(targets) if len(arcs) else 0, _ROWS_AT_ONCE):
            own = targets[low : low + _ROWS_AT_ONCE]
            bits = np.zeros((count, -(-len(own) // 64) * 64), bool)
            bits[own, np.arange(len(own))] = True
            front = np.packbits(bits, axis=1).view(np.uint64)
            reached = np.zeros_like(front)
            for distance in range(1, LIMITS["links on a route"] + 1):
                front[1:] = np.bitwise_or.reduceat(front[head], start) & ~reached[1:]
                front[0] = 0
                node, word = np.nonzero(front)
                if not len(node):
                    break
                entry, bit = np.divmod(
                    np.flatnonzero(np.unpackbits(front[node, word].view(np.uint8))), 64
                )
                self._table[low + 64 * word[entry] + bit, node[entry]] = distance
                reached |= front
                front[~forwards] = 0
            else:
                self.gave_up = True
