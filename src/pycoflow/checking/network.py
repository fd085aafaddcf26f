"""The checker's own account of the links. It does not use the table of paths that it checks.

It takes from the model only the graph's cables and, where flows have them, their routes.
"""

from __future__ import annotations

import numpy as np

from pycoflow.checking.spraying import sprayed_links
from pycoflow.errors import quote
from pycoflow.model.arrays import Flags, Floats, Ids, Ints, sum_by
from pycoflow.model.problem import Problem


class Ends:
    """Where each flow enters the graph and leaves it."""

    def __init__(self, problem: Problem) -> None:
        instance, graph = problem.instance, problem.topology.network
        on_network = instance.on_network
        between_hosts = on_network[instance.flow_src] & on_network[instance.flow_dst]
        self.first_port: Ints = np.zeros(instance.num_flows, np.int64)
        """Ports are numbered rail by rail. This is the first on each flow's rail."""
        if graph.rails > 1:
            parts = np.arange(np.count_nonzero(between_hosts))
            self.first_port[between_hosts] = parts % graph.rails * instance.num_ports
        self.flows = np.flatnonzero(between_hosts & (instance.flow_size > 0))
        """The flows that use cables. The other arrays have an entry for each of them."""
        host, first = graph.port_host.ravel(), self.first_port[self.flows]
        self.sender: Ints = host[first + instance.flow_src[self.flows]]
        self.receiver: Ints = host[first + instance.flow_dst[self.flows]]
        # A host's only cable is its port, so its routes begin at the other end of that cable.
        neighbour = np.arange(graph.size)
        is_port = graph.is_host[graph.tail] & ~graph.is_inner
        is_port &= np.bincount(graph.tail, minlength=graph.size)[graph.tail] == 1
        neighbour[graph.tail[is_port]] = graph.head[is_port]
        self.source: Ints = neighbour[self.sender]
        self.target: Ints = neighbour[self.receiver]


class Network:
    """Link 2p is the input of port p, and 2p + 1 its output. The links between them follow."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._graph = graph = problem.topology.network
        instance = problem.instance
        self._ports = graph.port_host.size
        self._hops = [2 * instance.flow_src, 2 * instance.flow_dst + 1]
        self._members: list[Ints] | Ints = []
        """The graph's links that each further link stands for."""
        self.misrouted: list[tuple[int, str]] = []
        """Flows whose route is no path, each with the cause."""
        inner = np.empty(0)
        if graph.rails > 1 or graph.is_inner.any():
            ends = Ends(problem)
            self._hops = [hop + 2 * ends.first_port for hop in self._hops]
            routes = problem.routes
            inner = self._spray(ends) if routes is None else self._follow(ends, routes[ends.flows])
        ports = sum_by(graph.tail, graph.capacity, graph.size)[graph.port_host.ravel()]
        rates = np.concatenate([ports.repeat(2), inner])
        self.links = len(rates)
        capacity = np.outer(problem.fabric.core_speeds, rates)
        self.stride = np.full(self.links, self.links)
        """A link's lane on core c is c × stride + link. A link inside a host has only one."""
        for port in np.flatnonzero(~instance.on_network):
            both_ways = slice(2 * port, 2 * port + 2)
            capacity[:, both_ways] = instance.local_rate[port] / instance.rate
            self.stride[both_ways] = 0
        self.capacity: Floats = capacity.ravel()
        """Of each link of each core, core by core."""

    def paths(self) -> Ids:
        """Each flow's two ports and its other links, filled up with -1."""
        return np.stack(self._hops, axis=1, dtype=np.int32, casting="same_kind")

    def _spray(self, ends: Ends) -> Floats:
        graph, crosses = self._graph, ends.source != ends.target
        self._members, table = sprayed_links(graph, ends.source[crosses], ends.target[crosses])
        if not self._members and crosses.any() and not self._problem.needs_routes:
            self.misrouted.append((ends.flows[crosses][0], "cannot be sprayed on this network"))
        self._add_hops(ends.flows[crosses], table)
        return np.array([graph.capacity[links].sum() for links in self._members])

    def _follow(self, ends: Ends, routes: Ids) -> Floats:
        """Walk along each route, and number the links that are met."""
        graph, at = self._graph, ends.source
        going = np.ones(len(at), bool)
        for column in routes.T:
            going &= column >= 0  # A route ends at its first empty cell, as the sweep takes it.
            link = np.maximum(column, 0)
            passes = going & (at != ends.sender)
            self._note(ends, going & (graph.tail[link] != at), "has a gap in its route")
            self._note(ends, going & (graph.capacity[link] == 0), "takes a cable that has failed")
            self._note(ends, passes & ~graph.forwards[at], "passes through a host")
            at = np.where(going, graph.head[link], at)
        self._note(ends, at != ends.target, "has a route that does not reach its receiver")
        met = np.zeros(len(graph.tail) + 1, bool)
        met[routes] = True
        number = np.append(np.cumsum(met[:-1]) - 1, -1).astype(np.int32)
        self._members = np.flatnonzero(met[:-1])[:, None]
        self._add_hops(ends.flows, number[routes])
        return graph.capacity[met[:-1]]

    def _note(self, ends: Ends, wrong: Flags, cause: str) -> None:
        self.misrouted += [(flow, cause) for flow in ends.flows[wrong][:1]]

    def _add_hops(self, flows: Ints, table: Ids) -> None:
        for column in table.T:
            hop = np.full(self._problem.instance.num_flows, -1, np.int32)
            hop[flows] = np.where(column < 0, -1, 2 * self._ports + column)
            self._hops.append(hop)

    def name(self, link: int) -> str:
        graph, wiring, instance = self._graph, self._graph.wiring, self._problem.instance
        if link < 2 * self._ports:
            port, side = divmod(int(link), 2)
            host = graph.port_host.ravel()[port]
            name = quote(instance.port_names[port % instance.num_ports])
            return f"{('input', 'output')[side]} port {name}{graph.on_rail(host) * int(host >= 0)}"
        members = self._members[link - 2 * self._ports]
        tails, heads = graph.tail[members], graph.head[members]
        rail = graph.on_rail(tails[0])
        if not wiring.spines:
            noun = "link" if len(members) == 1 else "bundle"
            ends = quote(graph.names_of(tails)), quote(graph.names_of(heads))
            return f"the {noun} from {ends[0]} to {ends[1]}{rail}"
        tail, head = (int(nodes[0]) % len(wiring.names) for nodes in (tails, heads))
        way, rack, spine = ("out of", tail, head) if tail in wiring.racks else ("into", head, tail)
        through = f" through spine {wiring.spines.index(spine)}"
        through *= self._problem.routes is not None
        return f"the uplink {way} rack {quote(wiring.racks[rack])}{through}{rail}"
