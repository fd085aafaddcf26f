"""Warnings about networks that are valid, but probably not what the user meant."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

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
        _warn_of_similar_names(cables.nodes, f"nodes of {cables.source}")
        _warn_of_hosts_taken_for_switches(problem, cables)
    _warn_of_similar_names(fabric.racks.values(), "racks")
    _warn_of_similar_names(fabric.pods.values(), "pods")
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
    """An idle host with several cables looks like a switch. Its name may give it away, or the
    cables between hosts that a wide-area network has.
    """
    wiring = problem.topology.network.wiring
    if problem.fabric.host_rates:
        return
    stems = {_stem(name) for name in itertools.compress(wiring.names, wiring.is_host)} - {""}
    joins_hosts = wiring.is_host[wiring.ends].all(axis=1).any()
    for name in itertools.compress(wiring.names, ~wiring.is_host):
        if joins_hosts or _stem(name) in stems:
            warn(
                f"{cables.source}: {quote(name)} is not a host of the input, so it counts as a "
                "switch, and no host forwards traffic. If it is an idle host, list the hosts in "
                "--hosts."
            )
            return


def _stem(name: str) -> str:
    return re.sub("[0-9]+", "", name)


def _warn_of_similar_names(names: Iterable[str], kind: str) -> None:
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (first := seen.setdefault(plain, name)) != name:
            warn(
                f"{quote(first)} and {quote(name)} count as two {kind}. "
                "If they are one, spell them alike."
            )
            return
