"""Warnings about networks that are valid, but probably not what the user meant."""

from __future__ import annotations

from collections.abc import Sequence

from pycoflow.errors import quote, warn
from pycoflow.model.fabric import Fabric
from pycoflow.model.problem import Problem
from pycoflow.model.units import warn_if_bare


def warn_about_networks(problems: Sequence[Problem]) -> None:
    """The problems share one instance. Each kind of warning is given once."""
    instance, fabric = problems[0].instance, problems[0].fabric
    for host, rate in (*fabric.host_rates.items(), *fabric.uplinks.items()):
        if warn_if_bare(rate, instance.size_unit, f"at {quote(host)}, the rate"):
            break
    _warn_of_similar_racks(fabric)
    if any(
        p.fabric.oversubscription != 1 and len(p.topology.hosts.rack_names) == 1 for p in problems
    ):
        warn(
            "all hosts with traffic are in one rack, so oversubscription changes nothing. "
            "Check the racks, or use a smaller --rack-size."
        )
    if all(p.fabric.spines == 1 for p in problems) and any(
        p.fabric.routing != "spray" for p in problems
    ):
        warn("there is only one spine, so the routing changes nothing. Give --spines.")


def _warn_of_similar_racks(fabric: Fabric) -> None:
    seen: dict[str, str] = {}
    for rack in dict.fromkeys(fabric.racks.values()):
        if (first := seen.setdefault("".join(rack.casefold().split()), rack)) != rack:
            warn(
                f"{quote(first)} and {quote(rack)} count as two racks. "
                "If they are one, spell them alike."
            )
            return
