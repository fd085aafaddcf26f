"""The flows of an instance on a network: their rails, their ends, and the ways between those."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.model.arrays import Flags, Ids, Ints, offsets, owners
from pycoflow.model.ecmp import flow_keys
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.limits import LIMITS, check_limit
from pycoflow.model.network.building import network_key, network_of
from pycoflow.model.network.bundles import Bundles, Overlap, bundles_of
from pycoflow.model.network.rates import PLACE
from pycoflow.model.network.shortest_paths import UNREACHABLE, Router


class Routing:
    """A network with its table of distances. It serves any instance that has the same hosts."""

    def __init__(self, fabric: Fabric, instance: Instance) -> None:
        self.key = network_key(fabric, instance)
        self.network = network_of(fabric, instance)

    @cached_property
    def router(self) -> Router:
        """Over the links that have not failed."""
        return Router(self.network, self.network.capacity > 0)

    @cached_property
    def _intact(self) -> Router:
        if self.network.capacity.all():
            return self.router
        return Router(self.network, np.ones(len(self.network.capacity), bool))

    def cut_for_rails(self, instance: Instance) -> Instance:
        """Each flow between hosts as a part for each rail, in a row.

        A rail that no longer joins the two hosts gets an empty part, and the others share the flow.
        """
        rails = self.network.rails
        if rails in (1, instance.rails):
            return instance
        between_hosts = _between_hosts(instance)
        parts = np.where(between_hosts, rails, 1)
        check_limit("flows", int(parts.sum()), "--rails")
        src, dst = instance.flow_src[between_hosts], instance.flow_dst[between_hosts]
        joined = np.stack([self._joins(hosts[src], hosts[dst]) for hosts in self.network.port_host])
        joined |= ~joined.any(axis=0)  # `check_connected` will say why.
        flow = owners(offsets(parts))
        size = instance.flow_size[flow]
        size[between_hosts[flow]] = (
            joined * (instance.flow_size[between_hosts] / joined.sum(axis=0))
        ).T.ravel()
        return replace(
            instance,
            flow_coflow=instance.flow_coflow[flow],
            flow_src=instance.flow_src[flow],
            flow_dst=instance.flow_dst[flow],
            flow_size=size,
            rails=rails,
        )

    def rail_of_flows(self, instance: Instance) -> Ints | int:
        """Of an instance that is cut. A flow inside a host counts as on the first."""
        if self.network.rails == 1:
            return 0
        between_hosts = _between_hosts(instance)
        return np.where(between_hosts, (np.cumsum(between_hosts) - 1) % self.network.rails, 0)

    def hosts(self, instance: Instance) -> tuple[Ints, Ints, Ints]:
        """The flows that send something between hosts, and the nodes of their two hosts."""
        flows = np.flatnonzero(_between_hosts(instance) & (instance.flow_size > 0))
        rail = self.rail_of_flows(instance)
        first = instance.num_ports * (rail if isinstance(rail, int) else rail[flows])
        host = self.network.port_host.ravel()
        return flows, host[first + instance.flow_src[flows]], host[first + instance.flow_dst[flows]]

    def crossings(self, instance: Instance) -> tuple[Ints, Ints, Ints]:
        """The flows that need a route, and the nodes where each one's route begins and ends."""
        if not self.network.is_inner.any():
            return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64)
        flows, senders, receivers = self.hosts(instance)
        sources, targets = self.network.edge[senders], self.network.edge[receivers]
        crosses = sources != targets
        return flows[crosses], sources[crosses], targets[crosses]

    def hashed_routes(self, instance: Instance, seed: int) -> Ids:
        """For each flow, the links of the route that ECMP draws, filled up with -1."""
        flows, sources, targets = self.crossings(instance)
        _, found = self.router.walk(sources, targets, flow_keys(instance, seed)[flows])
        routes = np.full((instance.num_flows, found.shape[1]), -1, np.int32)
        routes[flows] = found
        return routes

    def bundles(self, sources: Ints, targets: Ints, may_overlap: bool) -> Bundles:
        """A failed link stays in its bundle and adds nothing to it, unless it causes a detour."""
        intact, router = self._intact, self.router
        if intact is not router and np.array_equal(
            intact.distance(sources, targets), router.distance(sources, targets)
        ):
            with suppress(Overlap):
                return bundles_of(intact, sources, targets, False)
        try:
            return bundles_of(router, sources, targets, False)
        except Overlap:
            if not may_overlap:
                raise
        return bundles_of(router, sources, targets, True)

    @cached_property
    def overlap(self) -> int | None:
        """A link at which the bundles between the hosts overlap; None in a Clos network.

        It does not depend on the flows, so that all workloads on these hosts are routed alike.
        """
        if self.network.wiring.spines or not self.network.is_inner.any():
            return None
        link = None
        for router in dict.fromkeys((self._intact, self.router)):
            try:
                bundles_of(router, *router.typical_pairs(), False)
                return None
            except Overlap as overlap:
                link = overlap.args[0]
        return link

    def check_connected(self, instance: Instance) -> None:
        """Raises InputError if some flow has no path."""
        network = self.network
        if network.capacity.all() and (network.wiring.spines or len(self._edges()) < 2):
            return
        flows, senders, receivers = self.hosts(instance)
        for row in np.flatnonzero(~self._joins(senders, receivers))[:1]:
            ends = senders[row : row + 1], receivers[row : row + 1]
            src, dst = (
                quote(instance.port_names[port[flows[row]]])
                for port in (instance.flow_src, instance.flow_dst)
            )
            coflow = quote(instance.coflow_ids[instance.flow_coflow[flows[row]]])
            raise InputError(
                f"{PLACE}: host {src} is cut off from host {dst}, to which coflow {coflow} "
                f"sends. {self._why_apart(*ends)}"
            )

    def _edges(self) -> Ints:
        """The nodes of the first rail where routes may begin."""
        hosts = self.network.port_host[0]
        return np.unique(self.network.edge[hosts[hosts >= 0]])

    def _joins(self, senders: Ints, receivers: Ints) -> Flags:
        network = self.network
        distance = self.router.distance(network.edge[senders], network.edge[receivers])
        alive = network.host_capacity > 0
        joins: Flags = alive[senders] & alive[receivers] & (distance != UNREACHABLE)
        return joins

    def _why_apart(self, sender: Ints, receiver: Ints) -> str:
        network = self.network
        for host in (sender[0], receiver[0]):
            if not network.host_capacity[host]:
                return f"--degrade fails every cable of {quote(network.name(host))}."
        if self._intact.distance(network.edge[sender], network.edge[receiver])[0] != UNREACHABLE:
            return "--degrade fails a cable on every path between them."
        if self.router.gave_up:
            return f"No path joins them within the limit of {LIMITS['links on a route']:,} links."
        if (network.is_host & ~network.forwards)[network.tail[network.is_inner]].any():
            switch = quote(network.name(np.argmin(network.is_host)))
            return (
                "No path through switches joins them, and hosts forward traffic only in a network "
                f"without switches. Add a cable or, if nodes such as {switch} are idle hosts, list "
                "them in --hosts."
            )
        return "No path of cables joins them. Check that no cable or switch is missing."


def _between_hosts(instance: Instance) -> Flags:
    on_network = instance.on_network
    if on_network.all():
        return np.ones(instance.num_flows, bool)
    between: Flags = on_network[instance.flow_src] & on_network[instance.flow_dst]
    return between
