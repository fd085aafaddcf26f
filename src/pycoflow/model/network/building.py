"""The network of a fabric, laid over the hosts of one instance."""

from __future__ import annotations

import itertools
from dataclasses import fields

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.model.fabric import Fabric
from pycoflow.model.host_names import match_hosts
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit
from pycoflow.model.network.cables import Cables
from pycoflow.model.network.degrading import parse_degrade, shares_left
from pycoflow.model.network.graph import NO_NODE, Network, Wiring
from pycoflow.model.network.rates import PLACE, relative_rate
from pycoflow.model.network.tiers import tiered_wiring


def network_of(fabric: Fabric, instance: Instance) -> Network:
    if fabric.network is None:
        wiring = tiered_wiring(fabric, instance)
    else:
        wiring = _listed_wiring(Cables.of(fabric.network), fabric, instance)
    check_limit("nodes", fabric.rails * len(wiring.names), PLACE)
    check_limit("cables", fabric.rails * len(wiring.ends), PLACE)
    if fabric.routing != "spray" and not wiring.spines:
        _check_route_names(wiring)
    return Network(wiring, shares_left(wiring, fabric.rails, parse_degrade(fabric.degrade)))


def network_key(fabric: Fabric, instance: Instance) -> tuple[object, ...]:
    """All that `network_of` reads, so that problems with equal keys can share their network."""
    unread = ("core_speeds", "routing", "draws", "rtt")
    return (
        *(getattr(fabric, each.name) for each in fields(fabric) if each.name not in unread),
        instance.port_names,
        instance.rate,
        instance.size_unit,
        instance.port_speed.tobytes(),
        instance.local_rate.tobytes(),
    )


def _listed_wiring(cables: Cables, fabric: Fabric, instance: Instance) -> Wiring:
    """The hosts are the instance's, those of the hosts table, and nodes with only one cable."""
    ports = list(itertools.compress(instance.port_names, instance.on_network))
    number = {node: n for n, node in enumerate(cables.nodes)}

    def nodes_of(hosts: list[str]) -> list[int]:
        return [number[node] for node in match_hosts(hosts, number, "cable", cables.source)]

    hosts = nodes_of(ports)
    port_host = np.full(instance.num_ports, NO_NODE)
    port_host[instance.on_network] = hosts
    is_host = np.bincount(cables.ends.ravel()) == 1
    is_host[hosts + nodes_of(list(fabric.host_rates))] = True
    rates = np.empty(len(cables.rates))
    for index, row in zip(*np.unique(cables.rate_index, return_index=True), strict=True):
        cable = ":".join(cables.nodes[end] for end in cables.ends[row])
        place = f"{cables.source}, cable {quote(cable)}"
        rates[index] = relative_rate(cables.rates[index], instance, place)
    aliases = {port: [n] for port, n in zip(ports, hosts, strict=True) if port not in number}
    return Wiring(cables.nodes, is_host, cables.ends, rates[cables.rate_index], port_host, aliases)


def _check_route_names(wiring: Wiring) -> None:
    """A route is written as its switches' names joined by ">", and must be read back."""
    seen = set()
    for name in itertools.compress(wiring.names, ~wiring.is_host | wiring.is_host.all()):
        if ">" in name or name in seen:
            cause = 'has ">" in its name' if ">" in name else "has the name of another"
            raise InputError(
                f"{PLACE}: the switch {quote(name)} {cause}, so routes through it could not be "
                "written down. Rename it."
            )
        seen.add(name)
