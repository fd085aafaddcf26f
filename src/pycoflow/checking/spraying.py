"""The checker's own search for the bundles of links over which flows are sprayed.

It is a plain breadth-first search over sets, and shares no code with the router. A flow's bundle at
one hop is every link that leads from where it may be to a node one step nearer its target.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from pycoflow.model.arrays import Flags, Ids, Ints, distinct
from pycoflow.model.network.graph import Network

_Nodes = frozenset[int]
_Bundle = frozenset[int]


def sprayed_links(graph: Network, sources: Ints, targets: Ints) -> tuple[list[Ints], Ids]:
    """The links of each bundle, and each flow's bundles; or no bundles, if they overlap.

    Failed links count as there, with no capacity, unless some flow must make a detour round them.
    """
    keys, pair = distinct(sources * graph.size + targets)
    pairs = np.stack(np.divmod(keys, graph.size), axis=1).tolist()
    searches = [_Search(graph, graph.capacity > 0)]
    if not graph.capacity.all():
        intact = _Search(graph, np.ones(len(graph.tail), bool))
        if all(intact.distance(*ends) == searches[0].distance(*ends) for ends in pairs):
            searches.insert(0, intact)
    for search in searches:
        try:
            paths = [search.path(source, target) for source, target in pairs]
        except _Overlap:
            continue
        width = max(map(len, paths), default=0)
        table = np.array([path + (-1,) * (width - len(path)) for path in paths], np.int32)
        members = [np.array(sorted(bundle)) for bundle in search.bundles]
        return members, table.reshape(len(paths), width)[pair]
    return [], np.empty((len(pair), 0), np.int32)


class _Overlap(Exception):
    pass


class _Search:
    """Results are kept by the set of a target's neighbours, which many targets share."""

    def __init__(self, graph: Network, usable: Flags) -> None:
        self._forwards: list[bool] = graph.forwards.tolist()
        self._out: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """For each node, the link to each of its neighbours."""
        links = np.flatnonzero(usable & graph.is_inner)
        for link, tail, head in np.stack([links, graph.tail[links], graph.head[links]], 1).tolist():
            self._out[tail][head] = link
        shared: dict[_Nodes, _Nodes] = {}
        self._neighbours = {
            node: shared.setdefault(frozenset(out), frozenset(out))
            for node, out in self._out.items()
        }
        self._distances: dict[_Nodes, dict[int, int]] = {}
        self._approaches: dict[tuple[_Nodes, _Nodes], tuple[tuple[int, ...], _Nodes]] = {}
        self._last_hops: dict[tuple[_Nodes, int], int] = {}
        self._taken: set[int] = set()
        self.bundles: dict[_Bundle, int] = {}

    def distance(self, source: int, target: int) -> int:
        return self._distances_to(self._neighbours[target])[source]

    def path(self, source: int, target: int) -> tuple[int, ...]:
        bundles, front = self._approach(frozenset([source]), self._neighbours[target])
        if (front, target) not in self._last_hops:
            links = frozenset(self._out[node][target] for node in front)
            self._last_hops[front, target] = self._number(links)
        return (*bundles, self._last_hops[front, target])

    def _distances_to(self, neighbours: _Nodes) -> dict[int, int]:
        """From every other node to a target that has these neighbours."""
        if neighbours not in self._distances:
            distance = self._distances[neighbours] = dict.fromkeys(neighbours, 1)
            front, hops = set(neighbours), 1
            while front:
                hops += 1
                onward = {self._neighbours[node] for node in front if self._forwards[node]}
                front = set().union(*onward) - distance.keys()
                distance |= dict.fromkeys(front, hops)
        return self._distances[neighbours]

    def _approach(self, start: _Nodes, neighbours: _Nodes) -> tuple[tuple[int, ...], _Nodes]:
        """The bundles from some nodes to the last nodes before a target, and those last nodes."""
        steps, front = [], start
        while (front, neighbours) not in self._approaches:
            distance = self._distances_to(neighbours)
            nearer = distance[next(iter(front))] - 1
            if not nearer:
                self._approaches[front, neighbours] = (), front
                break
            onward = [
                (head, link)
                for node in front
                for head, link in self._out[node].items()
                if distance.get(head) == nearer and self._forwards[head]
            ]
            heads, links = zip(*onward, strict=True)
            steps.append((front, self._number(frozenset(links))))
            front = frozenset(heads)
        bundles, last = self._approaches[front, neighbours]
        for earlier, bundle in reversed(steps):
            bundles = (bundle, *bundles)
            self._approaches[earlier, neighbours] = bundles, last
        return bundles, last

    def _number(self, bundle: _Bundle) -> int:
        if bundle not in self.bundles:
            if not self._taken.isdisjoint(bundle):
                raise _Overlap
            self._taken |= bundle
            self.bundles[bundle] = len(self.bundles)
        return self.bundles[bundle]
