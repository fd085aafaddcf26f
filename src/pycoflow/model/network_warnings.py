"""Warnings about networks that are valid, but probably not what the user meant."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from pycoflow.errors import quote, warn
from pycoflow.model.fabric import Fabric, count_pods
from pycoflow.model.network.cables import Cables
from pycoflow.model.problem import Problem
from pycoflow.model.units import warn_if_bare


def warn_about_networks(problems: Sequence[Problem]) -> None:
    """The problems share one instance. Each kind of warning is given once."""
    instance, fabric = problems[0].instance, problems[0].fabric
    rates = [*fabric.host_rates.items(), *fabric.uplinks.items()]
    for host, rate in rates:
        if warn_if_bare(rate, instance.size_unit, f"at {quote(host)}, the rate"):
            break
    listed = {p.fabric.network: p for p in problems if p.fabric.network is not None}
    for network, problem in listed.items():
        cables = Cables.of(network)
        for rate in cables.rates:
            if warn_if_bare(rate, instance.size_unit, f"{cables.source}: the rate"):
                break
        _warn_of_hosts_taken_for_switches(problem, cables)
    _warn_of_similar_racks(fabric)
    _warn_of_unused_tiers(problems)
    routed = [p for p in problems if p.fabric.routing != "spray"]
    if routed and all(p.fabric.spines == 1 and _has_one_top(p.fabric) for p in problems):
        warn("there is only one spine, so the routing changes nothing. Give --spines.")


def _has_one_top(fabric: Fabric) -> bool:
    return fabric.network is None and not fabric.switches


def _warn_of_unused_tiers(problems: Sequence[Problem]) -> None:
    for problem in problems:
        fabric, network = problem.fabric, problem.topology.network
        options = [
            option
            for option, is_given in (
                ("oversubscription", fabric.oversubscription != 1),
                ("--spines", fabric.spines > 1),
                ("a third tier", fabric.has_pods),
            )
            if is_given
        ]
        racks = np.unique(network.edge[network.port_host[0][problem.instance.on_network]])
        if options and len(racks) == 1:
            warn(
                f"all hosts with traffic are in one rack, so {options[0]} changes nothing. "
                "Check the racks, or use a smaller --rack-size."
            )
            return
        if fabric.has_pods and count_pods(fabric, int(problem.instance.on_network.sum())) == 1:
            warn(
                "all racks are in one pod, so there is no third tier. Check the pods, or use a "
                "smaller --pod-size."
            )
            return


def _warn_of_hosts_taken_for_switches(problem: Problem, cables: Cables) -> None:
    """An idle host with several cables looks like a switch, except by its name."""
    wiring = problem.topology.network.wiring
    stems = {_stem(name) for name in itertools.compress(wiring.names, wiring.is_host)} - {""}
    for name in itertools.compress(wiring.names, ~wiring.is_host):
        if _stem(name) in stems and not problem.fabric.host_rates:
            warn(
                f"{cables.source}: {quote(name)} is not a host of the input, so it counts as a "
                "switch. If it is an idle host, list the hosts in --hosts."
            )
            return


def _stem(name: str) -> str:
    return re.sub("[0-9]+", "", name)


def _warn_of_similar_racks(fabric: Fabric) -> None:
    seen: dict[str, str] = {}
    for rack in dict.fromkeys(fabric.racks.values()):
        if (first := seen.setdefault("".join(rack.casefold().split()), rack)) != rack:
            warn(
                f"{quote(first)} and {quote(rack)} count as two racks. "
                "If they are one, spell them alike."
            )
            return
