"""The links that can limit a schedule, and the one table that says which each flow crosses.

Every core has the same links, and a flow uses those of one core. Only a link inside a host belongs
to no core: it exists once, whichever core a flow is given. The engine, the policies, the search and
the bounds know nothing of the network's shape, and take a path as a list of link numbers. The first
two links of a path are always the sender's port and the receiver's. The inner links follow, from
the sender's side to the receiver's. Each is a link of the graph or, with spraying, a bundle.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.model.arrays import Flags, Floats, Ids, Ints
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit
from pycoflow.model.network.bundles import Overlap
from pycoflow.model.network.graph import NO_LINK, NO_NODE
from pycoflow.model.network.inner_links import InnerLinks, on_routes, sprayed
from pycoflow.model.network.rates import PLACE
from pycoflow.model.network.routing import Routing
from pycoflow.model.schedule import Routes, Schedule


class CannotSpray(InputError):
    """The flows' shortest paths do not form the bundles of a Clos network."""


class Links(NamedTuple):
    """The links of one core: the hosts' inputs, their outputs, and then the inner links."""

    speed: Floats
    """Of each core."""
    capacity: Floats
    """Of each link on a core of speed 1, as a multiple of the instance's rate."""
    side: Ints
    """0 for a link on the sender's side, and 1 for one on the receiver's."""
    first_inner: int
    """The number of the first link that is not a port."""
    local: Flags
    """Whether a link belongs to no core. It has one lane, which runs at the fastest core's speed.
    With one core, no link needs this flag.
    """

    @property
    def even(self) -> bool:
        """Whether there are only ports of one rate, so that a flow takes all of its two or none."""
        only_ports = self.first_inner == len(self.capacity) and not self.local.any()
        return only_ports and bool((self.capacity == 1).all())

    @property
    def ideal(self) -> bool:
        """Whether this is the paper's fabric."""
        return self.even and bool((self.speed == 1).all())

    def lane_capacity(self) -> Floats:
        """Of each lane, which is one link of one core. Lanes are numbered core by core."""
        speed = np.where(self.local, self.speed.max(), self.speed[:, None])
        capacity: Floats = (speed * self.capacity).ravel()
        return capacity

    def lanes(self, core: Ids | Ints, link: Ids | Ints) -> Ints:
        """The lane of each link on each core. A local link always has that of core 0."""
        return np.where(self.local[link], 0, core).astype(np.int64) * len(self.capacity) + link

    def pooled_speed(self) -> Floats:
        """For each link, the speed of all its lanes together."""
        speed: Floats = np.where(self.local, self.speed.max(), self.speed.sum())
        return speed


class Topology:
    """A network with the flows of one instance on it."""

    def __init__(
        self, fabric: Fabric, instance: Instance, routing: Routing, routes: Ids | None
    ) -> None:
        """Without `routes`, flows are sprayed. For planned routing that is a relaxation."""
        self._instance = instance
        self._routes = routes
        self.routing = routing
        self.network = network = routing.network
        self.inner = self._inner_links(may_overlap=fabric.routing == "planned")
        check_limit("inner links × cores", len(self.inner.capacity) * fabric.cores, PLACE)

        exists = network.port_host != NO_NODE
        exists[0] = True  # The ports inside hosts are numbered with those of the first rail.
        self._port_number = (np.cumsum(exists) - 1).astype(np.int32).reshape(exists.shape)
        self._port = np.nonzero(exists)[1]
        self.port_host = host = network.port_host[exists]
        """The node of each port that has links. The instance's own ports come first."""
        ports = network.host_capacity[host]
        ports[ports == 0] = 1.0  # No flow uses a failed port, and this spares dividing by zero.
        inside_host = host == NO_NODE
        if inside_host.any():
            rate = instance.local_rate[self._port[inside_host]]
            ports[inside_host] = rate / (instance.rate * max(fabric.core_speeds))
        local = inside_host & (fabric.cores > 1)
        self.links = Links(
            np.array(fabric.core_speeds),
            np.concatenate([ports, ports, self.inner.capacity]),
            np.concatenate([np.repeat([0, 1], len(ports)), self.inner.side]),
            2 * len(ports),
            np.concatenate([local, local, np.zeros(len(self.inner.side), bool)]),
        )

    def _inner_links(self, may_overlap: bool) -> InnerLinks:
        if self._routes is not None:
            return on_routes(self.routing, self._instance, self._routes)
        try:
            return sprayed(self.routing, self._instance, may_overlap)
        except Overlap as overlap:
            network, link = self.network, overlap.args[0]
            tail, head = (quote(network.name(end[link])) for end in (network.tail, network.head))
            raise CannotSpray(
                "--routing spray needs a Clos network, in which two pairs of hosts have either the "
                "same choice of links at a hop or none in common. Here their choices overlap only "
                f"in part, at the link from {tail} to {head}. Use --routing ecmp or planned."
            ) from None

    def paths(self) -> Ids:
        """A row for each flow of the instance, with the links that it crosses on its core."""
        instance, first = self._instance, self.links.first_inner
        src, dst = instance.flow_src, instance.flow_dst
        if self.network.rails > 1:
            rail = self.routing.rail_of_flows(instance)
            src, dst = self._port_number[rail, src], self._port_number[rail, dst]
        paths = np.empty((instance.num_flows, 2 + self.inner.table.shape[1]), np.int32)
        paths[:, 0] = src
        paths[:, 1] = dst + first // 2
        if len(self.inner.capacity):
            table = self.inner.table
            numbered = np.where(table == NO_LINK, table, table + np.int32(first))
            paths[:, 2:] = numbered.take(self.inner.row, axis=0)
        return paths

    @cached_property
    def has_choice(self) -> bool:
        """Whether some flow has more than one shortest path."""
        _, sources, targets = self.routing.crossings(self._instance)
        if not len(sources):
            return False
        sources, targets, _ = self.network.distinct_pairs(sources, targets)
        keys = np.zeros(len(sources), np.uint64)
        _, routes = self.routing.router.walk(sources, targets, keys, 2)
        return len(routes) > len(sources)

    def with_route_column(self, schedule: Schedule) -> Schedule:
        """The schedule with each segment's spine or switches, if flows have routes."""
        if self._routes is None:
            return schedule
        network, wiring = self.network, self.network.wiring
        if wiring.spines and self._routes.shape[1] <= 2:  # A detour crosses several spines.
            spine = np.full(len(self._routes), -1, np.int32)
            if self._routes.shape[1]:
                up = self._routes[:, 0]
                of_link = network.head % len(wiring.names) - wiring.spines.start
                spine[up != NO_LINK] = of_link[up[up != NO_LINK]]
            return replace(schedule, spine=spine[schedule.flow])
        flows, senders, receivers = self.routing.hosts(self._instance)
        heads = np.append(network.head, NO_NODE).astype(np.int32)[self._routes[flows]]
        nodes = np.column_stack([network.edge[senders].astype(np.int32), heads])
        crossed = (nodes != NO_NODE) & (nodes != senders[:, None]) & (nodes != receivers[:, None])
        switches = np.full((len(self._routes), nodes.shape[1]), -1, np.int32)
        switches[flows] = np.where(crossed, nodes % len(wiring.names), -1)
        return replace(schedule, route=Routes(schedule.flow, switches, wiring.names))

    def link_name(self, link: int) -> tuple[str, str]:
        """The host, rack or switches that a link belongs to, and which way it goes."""
        network, wiring = self.network, self.network.wiring
        if link < self.links.first_inner:
            side, port = divmod(link, len(self._port))
            host = self.port_host[port]
            rail = "" if host == NO_NODE else network.on_rail(host)
            name = self._instance.port_names[self._port[port]]
            return name, ("sending", "receiving")[side] + rail
        members = self.inner.members(link - self.links.first_inner)
        tails, heads = network.tail[members], network.head[members]
        rail = network.on_rail(tails[0])
        if not wiring.spines:
            return network.names_of(tails), f"to {network.names_of(heads)}{rail}"
        side = self.links.side[link]
        rack, spine = (heads[0], tails[0]) if side else (tails[0], heads[0])
        way = ("uplink out", "uplink in")[side]
        if self._routes is not None and len(wiring.spines) > 1:
            way += f" {('to', 'from')[side]} spine {wiring.spines.index(spine % len(wiring.names))}"
        return wiring.racks[rack % len(wiring.names)], way + rail
