"""One core's network as a graph. Racks, pods, rails and tables of cables are ways to build it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pycoflow.model.arrays import Flags, Floats, Ints, distinct, sum_by

NO_NODE = NO_LINK = -1
"""Fills up the row of a route or a path that is shorter than the longest."""


@dataclass(frozen=True)
class Wiring:
    """The nodes and cables of one rail, before any cable is slowed."""

    names: Sequence[str]
    is_host: Flags
    ends: Ints
    """A row for each cable, with its two nodes."""
    rate: Floats
    """Of each cable in each direction, as a multiple of the instance's rate."""
    port_host: Ints
    """The node of each port of the instance; none for a port inside a host."""
    aliases: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """Other names for a node, or for several together."""
    racks: Mapping[int, str] = field(default_factory=dict)
    """Only in a leaf-spine network that options describe: the rack of each leaf."""
    spines: range = range(0)
    """Only in such a network: the nodes that are its spines."""


class Network:
    """A copy of the wiring for each rail. Nodes and cables are numbered rail by rail.

    Cable c is the links 2c and 2c + 1, which run in opposite directions.
    """

    def __init__(self, wiring: Wiring, shares: Floats) -> None:
        """`shares` has a row for each rail, with the share of its rate that each cable has left."""
        self.wiring = wiring
        self.rails = len(shares)
        self.size = self.rails * len(wiring.names)
        first_node = np.arange(self.rails) * len(wiring.names)
        ends = first_node[:, None, None] + wiring.ends
        self.tail: Ints = ends.ravel()
        self.head: Ints = ends[:, :, ::-1].ravel()
        self.full_capacity: Floats = np.tile(wiring.rate, self.rails).repeat(2)
        self.capacity: Floats = self.full_capacity * shares.ravel().repeat(2)
        """Zero for a link that has failed."""
        self.is_host: Flags = np.tile(wiring.is_host, self.rails)
        self.forwards: Flags = ~self.is_host | wiring.is_host.all()
        """Whether a route may pass through each node. Hosts forward only if there is no switch."""
        self.port_host: Ints = np.where(
            wiring.port_host == NO_NODE, NO_NODE, first_node[:, None] + wiring.port_host
        )
        """For each rail, the node of each port."""
        self.host_capacity = sum_by(self.tail, self.capacity, self.size)
        """Of all the cables of each node together."""

        single = self.is_host & (np.bincount(self.tail, minlength=self.size) == 1)
        access = single[self.tail] & self.forwards[self.head] & ~single[self.head]
        self.edge: Ints = np.arange(self.size)
        """Where a host's routes begin and end: past its cable if it has only one, or at itself."""
        self.edge[self.tail[access]] = self.head[access]
        self.is_inner: Flags = ~access.reshape(-1, 2).any(axis=1).repeat(2)
        """Whether each link can be on a route. The others are the hosts' ports."""

    @cached_property
    def tier(self) -> Ints:
        """For each node, how many cables it is from the nearest host."""
        tier = np.zeros(self.size, np.int64)
        reached = self.is_host.copy()
        for level in range(1, _MOST_TIERS + 1):
            nodes = self.head[reached[self.tail] & ~reached[self.head]]
            if not len(nodes):
                break
            tier[nodes] = level
            reached[nodes] = True
        return np.where(reached, tier, _MOST_TIERS)

    def distinct_pairs(self, sources: Ints, targets: Ints) -> tuple[Ints, Ints, Ints]:
        """The sources and targets of the distinct pairs, and each given pair's index among them."""
        pairs, index = distinct(sources * self.size + targets)
        return *np.divmod(pairs, self.size), index

    def name(self, node: int | np.integer) -> str:
        return self.wiring.names[int(node) % len(self.wiring.names)]

    def on_rail(self, node: int | np.integer) -> str:
        """Words that place a node on its rail, with a leading space; or nothing."""
        return f" on rail{node // len(self.wiring.names)}" if self.rails > 1 else ""

    def names_of(self, nodes: Ints) -> str:
        """Some nodes in a few words."""
        first, *others = np.unique(nodes).tolist()
        if len(others) > 1:
            return f"{self.name(first)} and {len(others):,} more"
        return " and ".join(map(self.name, [first, *others]))


_MOST_TIERS = 8
"""Switches that are further from every host count as this tier. No result depends on it."""
