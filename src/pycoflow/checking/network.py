"""The checker's own account of the links. It does not use the table of paths that it checks."""

from __future__ import annotations

import numpy as np

from pycoflow.errors import quote
from pycoflow.model.arrays import Floats, Ids
from pycoflow.model.problem import Problem

_KINDS = ("input port", "output port", "the uplink out of rack", "the uplink into rack")


class Network:
    """Link 2h is host h's input, and 2h + 1 its output. Uplinks follow, by rack and spine."""

    def __init__(self, problem: Problem) -> None:
        self._instance = problem.instance
        self._hosts = hosts = problem.topology.hosts
        self._uplinks = hosts.uplink if len(hosts.uplink) > 1 else hosts.uplink[:0]
        self._spine = problem.spine
        self._spines = 1 if problem.spine is None else problem.fabric.spines
        to_spines = (self._uplinks / self._spines).repeat(self._spines)
        rates = np.concatenate([hosts.capacity, to_spines]).repeat(2)
        self.links = len(rates)
        capacity = np.outer(problem.fabric.core_speeds, rates)
        self.stride = np.full(self.links, self.links)
        """A link's lane on core c is c × stride + link. A link inside a host has only one."""
        for port in np.flatnonzero(~self._instance.on_network):
            both_ways = slice(2 * port, 2 * port + 2)
            capacity[:, both_ways] = self._instance.local_rate[port] / self._instance.rate
            self.stride[both_ways] = 0
        self.capacity: Floats = capacity.ravel()
        """Of each link of each core, core by core."""

    def paths(self) -> Ids:
        """Each flow's two ports and, where there are racks, its two uplinks or -1 twice."""
        instance, rack = self._instance, self._hosts.rack
        hops = [2 * instance.flow_src, 2 * instance.flow_dst + 1]
        if len(self._uplinks):
            leaves, enters = rack[instance.flow_src], rack[instance.flow_dst]
            for way, own in enumerate((leaves, enters)):
                pair = instance.num_ports + own * self._spines
                pair += 0 if self._spine is None else self._spine
                hops.append(np.where(leaves == enters, -1, 2 * pair + way))
        return np.stack(hops, axis=1).astype(np.int32, copy=False)

    def name(self, link: int) -> str:
        owner, way = divmod(int(link), 2)
        if owner < self._instance.num_ports:
            return f"{_KINDS[way]} {quote(self._instance.port_names[owner])}"
        rack, spine = divmod(owner - self._instance.num_ports, self._spines)
        through = f" through spine {spine}" * (self._spine is not None)
        return f"{_KINDS[2 + way]} {quote(self._hosts.rack_names[rack])}{through}"
