"""The links of a fabric, and the one table that says which of them each flow crosses.

Every core has the same links, and a flow uses those of one core. Only a link inside a host belongs
to no core: it exists once, whichever core a flow is given. Nothing outside this module knows what a
rack is: the engine, the policies, the search and the bounds take a path as a list of link numbers.
The first two links of a path are always the sender's port and the receiver's.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Flags, Floats, Ids, Ints
from pycoflow.model.fabric import Fabric, hosts_of
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit
from pycoflow.model.schedule import Schedule

NO_LINK = -1
"""Fills up the row of a path that is shorter than the longest."""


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
    """A fabric laid over the hosts of one instance."""

    def __init__(self, fabric: Fabric, instance: Instance, spine: Ids | None = None) -> None:
        """`spine` is each flow's. Without it, a rack's links to all spines count as one."""
        self._instance = instance
        self._spine = spine
        self.spines = 1 if spine is None else fabric.spines
        self.has_choice = fabric.spines > 1
        """Whether some flow may have more than one route."""
        self.hosts = hosts = hosts_of(fabric, instance)
        ports = len(hosts.capacity)
        uplinks = hosts.uplink / self.spines
        if len(uplinks) < 2 or (uplinks >= hosts.rack_rate).all():
            uplinks = uplinks[:0]  # None can be a bottleneck, so paths leave them out.
        check_limit(
            "spine links × cores", 2 * len(uplinks) * self.spines * fabric.cores, "the fabric"
        )
        self.uplinks = uplinks = uplinks.repeat(self.spines)
        """The capacity of each link out of a rack, spine by spine. As many lead into the racks."""
        inside_host = ~instance.on_network & (fabric.cores > 1)
        self.links = Links(
            np.array(fabric.core_speeds),
            np.concatenate([hosts.capacity, hosts.capacity, uplinks, uplinks]),
            np.repeat([0, 1, 0, 1], [ports, ports, len(uplinks), len(uplinks)]),
            2 * ports,
            np.concatenate([inside_host, inside_host, np.zeros(2 * len(uplinks), bool)]),
        )

    def paths(self) -> Ids:
        """A row for each flow of the instance, with the links that it crosses on its core."""
        instance, first = self._instance, self.links.first_inner
        src, dst = instance.flow_src, instance.flow_dst
        paths = np.empty((instance.num_flows, 4 if len(self.uplinks) else 2), np.int32)
        paths[:, 0] = src
        paths[:, 1] = dst + instance.num_ports
        if len(self.uplinks):
            up, down = self.hosts.rack[src], self.hosts.rack[dst]
            inside = up == down
            if self._spine is not None:
                up, down = up * self.spines + self._spine, down * self.spines + self._spine
            paths[:, 2] = np.where(inside, NO_LINK, first + up)
            paths[:, 3] = np.where(inside, NO_LINK, first + len(self.uplinks) + down)
        return paths

    def crosses_racks(self) -> Flags:
        """Whether each flow leaves its rack."""
        rack = self.hosts.rack
        crosses: Flags = rack[self._instance.flow_src] != rack[self._instance.flow_dst]
        return crosses

    def with_route_column(self, schedule: Schedule) -> Schedule:
        """The schedule with each segment's route, if flows have routes."""
        if self._spine is None:
            return schedule
        spine = np.where(self.crosses_racks(), self._spine, np.int32(-1))
        return replace(schedule, spine=spine[schedule.flow])

    def link_name(self, link: int) -> tuple[str, str]:
        """The host or the rack that a link belongs to, and which way it goes."""
        hosts = self._instance.port_names
        if link < self.links.first_inner:
            return hosts[link % len(hosts)], ("sending", "receiving")[link // len(hosts)]
        side, uplink = divmod(link - self.links.first_inner, len(self.uplinks))
        rack, spine = divmod(uplink, self.spines)
        way = ("uplink out", "uplink in")[side]
        if self.spines > 1:
            way += f" {('to', 'from')[side]} spine {spine}"
        return self.hosts.rack_names[rack], way
