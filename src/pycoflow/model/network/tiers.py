"""The wiring that options describe: one switch, racks under spines, pods, or Slurm's switches.

All of them are trees of switches, though a switch may have several parents. A switch's uplinks
together have the rate of its downlinks over the oversubscription. `--spines` then makes each switch
above the racks into that many parallel ones, and the i-th of them is cabled to the i-th above.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote, suggest
from pycoflow.model.arrays import Floats, sum_by
from pycoflow.model.fabric import Fabric, switch_levels
from pycoflow.model.host_names import match_hosts, natural
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit
from pycoflow.model.network.graph import NO_NODE, Wiring
from pycoflow.model.network.rates import PLACE, relative_rate

_RACKS = 1
_STEMS = {2: "spine", 3: "superspine"}
"""The usual names of the switches of each level."""


@dataclass(eq=False)
class _Switch:
    level: int
    name: str | None
    """The user's name for it, if there is one."""
    parents: list[_Switch] = field(default_factory=list)
    downlinks: float = 0.0
    """Their total rate."""
    nodes: range = range(0)


class _Hosts(NamedTuple):
    """First the instance's ports on the network, and then the idle hosts."""

    names: list[str]
    rate: Floats
    racks: Sequence[Sequence[str]]
    """Of each host. Only in Slurm's file can it have several."""
    aliases: dict[str, Sequence[int]]


def tiered_wiring(fabric: Fabric, instance: Instance) -> Wiring:
    ports = list(itertools.compress(instance.port_names, instance.on_network))
    hosts = _hosts(fabric, instance, ports)
    port_host = np.full(instance.num_ports, NO_NODE)
    port_host[instance.on_network] = np.arange(len(ports))
    if not fabric.has_racks:
        count = len(hosts.names)
        star = np.stack([np.arange(count), np.full(count, count)], axis=1)
        is_host = np.arange(count + 1) < count
        return Wiring([*hosts.names, "switch"], is_host, star, hosts.rate, port_host, hosts.aliases)

    in_use = dict.fromkeys(itertools.chain.from_iterable(hosts.racks))
    rack_names = sorted(in_use, key=int) if fabric.rack_size else list(in_use)
    racks = {rack: _Switch(_RACKS, rack) for rack in rack_names}
    for rack in fabric.uplinks.keys() - racks.keys():
        raise InputError(f"{PLACE}: there is no rack {quote(rack)}.{suggest(rack, racks)}")
    upper = _slurm_switches(fabric, racks) if fabric.switches else _pods(fabric, racks)
    switches = [*racks.values(), *upper]
    uplinks = fabric.spines * sum(len(switch.parents) for switch in switches)
    check_limit("cables", fabric.rails * (len(hosts.names) + uplinks), PLACE)

    names = hosts.names + [f"rack{rack}" if fabric.rack_size else rack for rack in racks]
    for node, switch in enumerate(racks.values(), len(hosts.names)):
        switch.nodes = range(node, node + 1)
    aliases = hosts.aliases | _name_upper_switches(upper, fabric, names)

    host = np.repeat(np.arange(len(hosts.names)), [len(own) for own in hosts.racks])
    leaf = np.array([racks[rack].nodes[0] for own in hosts.racks for rack in own], np.int64)
    ends, rates = [np.stack([host, leaf], axis=1)], [hosts.rate[host]]
    total = sum_by(leaf, hosts.rate[host], len(names))
    for switch in racks.values():
        switch.downlinks = float(total[switch.nodes[0]])
    for switch in switches:  # Level by level, so its downlinks are complete.
        for parent in switch.parents:
            rate = _uplink(switch, fabric, instance) / len(switch.parents)
            parent.downlinks += rate
            ends.append(np.stack(np.broadcast_arrays(switch.nodes, parent.nodes), axis=1))
            rates.append(np.full(fabric.spines, rate / fabric.spines))

    leaf_spine = len(upper) == 1 and len(host) == len(hosts.names)
    leaf_spine = leaf_spine and all(switch.parents for switch in racks.values())
    leaf_spine = leaf_spine and not fabric.has_pods
    return Wiring(
        names,
        np.arange(len(names)) < len(hosts.names),
        np.concatenate(ends),
        np.concatenate(rates),
        port_host,
        aliases,
        {switch.nodes[0]: rack for rack, switch in racks.items()} if leaf_spine else {},
        upper[0].nodes if leaf_spine else range(0),
    )


def _hosts(fabric: Fabric, instance: Instance, ports: list[str]) -> _Hosts:
    speed = instance.port_speed
    rate = speed[instance.on_network] if len(speed) else np.ones(len(ports))
    listed = {
        host: relative_rate(given, instance, f"{PLACE}, host {quote(host)}")
        for host, given in fabric.host_rates.items()
    }
    known_as = match_hosts(ports, listed, "rate") if listed else ports
    if listed:
        rate = np.array([listed[host] for host in known_as])
    racks: dict[str, list[str]] = {}
    if fabric.rack_size is not None:
        in_order = sorted(listed or ports, key=natural)
        racks = {host: [str(n // fabric.rack_size)] for n, host in enumerate(in_order)}
    elif fabric.has_racks:
        racks = {host: [rack] for host, rack in fabric.racks.items()} or _slurm_racks(fabric)
        known_as = match_hosts(ports, racks, "switch" if fabric.switches else "rack")
    idle = sorted((racks or listed).keys() - set(known_as)) if racks or listed else []
    aliases: dict[str, Sequence[int]] = {}
    if known_as is not ports:
        aliases = {host: [n] for n, host in enumerate(known_as) if host != ports[n]}
    return _Hosts(
        ports + idle,
        np.append(rate, [listed.get(host, 1.0) for host in idle]),
        [racks[host] for host in known_as + idle] if racks else [],
        aliases,
    )


def _slurm_racks(fabric: Fabric) -> dict[str, list[str]]:
    racks: dict[str, list[str]] = {}
    for switch, children in fabric.switches.items():
        for child in children:
            if child not in fabric.switches:
                racks.setdefault(child, []).append(switch)
    return racks


def _slurm_switches(fabric: Fabric, racks: Mapping[str, _Switch]) -> list[_Switch]:
    """The switches above the racks, level by level."""
    level = switch_levels(fabric.switches)
    names = sorted(level.keys() - racks.keys(), key=lambda name: (level[name], natural(name), name))
    switches = {**racks, **{name: _Switch(level[name], name) for name in names}}
    for name in names:
        for child in fabric.switches[name]:
            switches[child].parents.append(switches[name])
    return [switches[name] for name in names]


def _pods(fabric: Fabric, racks: Mapping[str, _Switch]) -> list[_Switch]:
    """The switch of each pod, and one above them if there are several. No pods count as one."""
    if fabric.pods:
        for rack in sorted(racks.keys() - fabric.pods.keys()):
            raise InputError(f"{PLACE}: rack {quote(rack)} has no pod, while others have.")
        pod_of = {rack: fabric.pods[rack] for rack in racks}
    else:
        size = fabric.pod_size or len(racks)
        pod_of = {rack: f"pod{n // size}" for n, rack in enumerate(sorted(racks, key=natural))}
    pods = {
        pod: _Switch(_RACKS + 1, pod if fabric.has_pods else None)
        for pod in sorted(set(pod_of.values()), key=lambda pod: (natural(pod), pod))
    }
    for rack, switch in racks.items():
        switch.parents.append(pods[pod_of[rack]])
    if len(pods) < 2:
        return list(pods.values())
    top = _Switch(_RACKS + 2, None)
    for switch in pods.values():
        switch.parents.append(top)
    return [*pods.values(), top]


def _name_upper_switches(
    upper: Sequence[_Switch], fabric: Fabric, names: list[str]
) -> dict[str, Sequence[int]]:
    """Add their nodes to `names`. Returns the other names that they go by."""
    spines = fabric.spines
    keep_names = bool(fabric.switches) and spines == 1
    aliases: dict[str, Sequence[int]] = {}
    for level, switches in itertools.groupby(upper, lambda switch: switch.level):
        stem = _STEMS.get(level, f"tier{level}-")
        for turn, switch in enumerate(switches):
            switch.nodes = range(len(names), len(names) + spines)
            names += (f"{stem}{turn * spines + plane}" for plane in range(spines))
            if switch.name is not None and keep_names:
                aliases[names[-1]] = switch.nodes
                names[-1] = switch.name
            elif switch.name is not None:
                aliases[switch.name] = switch.nodes
    return aliases


def _uplink(switch: _Switch, fabric: Fabric, instance: Instance) -> float:
    """The total rate of a switch's uplinks."""
    if switch.level > _RACKS:
        return switch.downlinks / fabric.pod_oversubscription
    if switch.name is not None and switch.name in fabric.uplinks:
        place = f"{PLACE}, rack {quote(switch.name)}"
        return relative_rate(fabric.uplinks[switch.name], instance, place)
    return switch.downlinks / fabric.oversubscription
