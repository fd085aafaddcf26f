"""The checker's own account of the links. It does not use the table of paths that it checks."""

from __future__ import annotations

import numpy as np

from pycoflow.errors import quote
from pycoflow.model.arrays import Floats, Ids
from pycoflow.model.problem import Problem

_KINDS = ("input port", "output port", "the uplink out of rack", "the uplink into rack")


class Network:
    """Link 2h is host h's input, and 2h + 1 its output. Each rack's two uplinks follow likewise."""

    def __init__(self, problem: Problem) -> None:
        self._instance = problem.instance
        self._hosts = hosts = problem.topology.hosts
        self._uplinks = hosts.uplink if len(hosts.uplink) > 1 else hosts.uplink[:0]
        rates = np.concatenate([hosts.capacity, self._uplinks]).repeat(2)
        self.links = len(rates)
        self.capacity: Floats = np.outer(problem.fabric.core_speeds, rates).ravel()
        """Of each link of each core, core by core."""

    def paths(self) -> Ids:
        """Each flow's two ports and, where there are racks, its two uplinks or -1 twice."""
        instance, rack = self._instance, self._hosts.rack
        hops = [2 * instance.flow_src, 2 * instance.flow_dst + 1]
        if len(self._uplinks):
            leaves, enters = rack[instance.flow_src], rack[instance.flow_dst]
            for way, own in enumerate((leaves, enters)):
                hops.append(np.where(leaves == enters, -1, 2 * (instance.num_ports + own) + way))
        return np.stack(hops, axis=1).astype(np.int32, copy=False)

    def name(self, link: int) -> str:
        owner, way = divmod(int(link), 2)
        if owner < self._instance.num_ports:
            return f"{_KINDS[way]} {quote(self._instance.port_names[owner])}"
        return (
            f"{_KINDS[2 + way]} {quote(self._hosts.rack_names[owner - self._instance.num_ports])}"
        )
