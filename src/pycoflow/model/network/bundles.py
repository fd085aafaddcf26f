"""Bundles: the links that a flow's shortest paths may take at one hop.

Every shortest path of a flow crosses each of its bundles once. So on any choice of shortest paths,
the flows of a bundle together get at most the sum of its links' capacities. In a Clos network two
bundles are equal or disjoint, and spraying treats each as one link. In other graphs they overlap,
and treating them as separate links gives a relaxation that serves only for bounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Ids, Ints, distinct, offsets, ranges, spans
from pycoflow.model.limits import check_limit
from pycoflow.model.network.graph import NO_LINK
from pycoflow.model.network.rates import PLACE
from pycoflow.model.network.shortest_paths import Router

_STATES_AT_ONCE = 2048
_MOST_OVERLAPPING = 20_000
"""Further bundles that overlap are left out, which only weakens the relaxation."""


class Bundles(NamedTuple):
    members: list[Ints]
    """The links of each."""
    paths: Ids
    """For each pair of a source and a target, its bundles, filled up with NO_LINK."""


class Overlap(Exception):
    """Its argument is a link that lies in two different bundles."""


def bundles_of(router: Router, sources: Ints, targets: Ints, may_overlap: bool) -> Bundles:
    """Raises `Overlap` as soon as it finds one, unless that is allowed."""
    network = router.network
    distance = router.distance(sources, targets)
    check_limit("flows × links on a route", len(sources) * int(distance.max(initial=0)), PLACE)
    paths = np.full((len(sources), distance.max(initial=0)), NO_LINK, np.int32)
    found = _Found(len(network.tail), may_overlap)
    # A front is the set of nodes where a pair may be after so many hops: at first, its source.
    pairs, front = np.arange(len(sources)), sources
    front_start, front_nodes = np.arange(network.size + 1), np.arange(network.size)
    for hop in range(paths.shape[1]):
        going = distance[pairs] > hop
        pairs, front = pairs[going], front[going]
        # Until the last hop, targets that share a row of the router's table are reached alike.
        goal = targets[pairs]
        goal = np.where(distance[pairs] == hop + 1, goal, network.size + router.row[goal])
        states, state = distinct(front * 2 * network.size + goal)
        example = np.empty(len(states), np.int64)
        example[state] = np.arange(len(pairs))
        bundle = np.full(len(states), NO_LINK)
        for low in range(0, len(states), _STATES_AT_ONCE):
            if found.is_full():
                break
            part = example[low : low + _STATES_AT_ONCE]
            width = np.diff(front_start)[front[part]]
            nodes = front_nodes[spans(front_start, front[part])]
            first, count, links = router.next_links(nodes, targets[pairs[part]].repeat(width))
            links = links[ranges(first, count)]
            cuts = offsets(count)[offsets(width)].tolist()
            bundle[low : low + len(part)] = [
                found.number(links[cuts[n] : cuts[n + 1]]) for n in range(len(part))
            ]
        paths[pairs, hop] = bundle[state]
        pairs = pairs[bundle[state] != NO_LINK]
        used, front = distinct(paths[pairs, hop].astype(np.int64))
        fronts = [np.unique(network.head[found.members[each]]) for each in used]
        front_start = offsets(np.array([len(nodes) for nodes in fronts], np.int64))
        front_nodes = np.concatenate([np.empty(0, np.int64), *fronts])
    return Bundles(found.members, paths)


class _Found:
    def __init__(self, links: int, may_overlap: bool) -> None:
        self.members: list[Ints] = []
        self._numbers: dict[bytes, int] = {}
        self._taken = np.zeros(links, bool)
        self._may_overlap = may_overlap

    def is_full(self) -> bool:
        return self._may_overlap and len(self.members) >= _MOST_OVERLAPPING

    def number(self, links: Ints) -> int:
        number = self._numbers.setdefault(links.tobytes(), len(self.members))
        if number == len(self.members):
            if not self._may_overlap and self._taken[links].any():
                raise Overlap(int(links[self._taken[links].argmax()]))
            self._taken[links] = True
            self.members.append(links.copy())
        return number
