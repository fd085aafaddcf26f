"""A network and its links in words."""

from __future__ import annotations

from pycoflow.model.problem import Problem


def link_text(owner: str, way: str) -> str:
    """A link's name in a sentence, from the two parts that `Topology.link_name` gives."""
    return f"rack {owner} {way}" if way.startswith("uplink") else f"{owner} {way}"


def network_parts(problem: Problem) -> list[tuple[str, str]]:
    """Each feature of the network in words, or "" if it has none, with the words for having none.

    The list is equally long for all problems.
    """
    fabric = problem.fabric
    racks = ""
    if fabric.has_racks:
        count = fabric.count_racks(int(problem.instance.on_network.sum()))
        rates = "their own rates" if fabric.uplinks else f"{fabric.oversubscription:g}:1"
        racks = f"{_counted(count, 'rack')} at {rates}"
    routed = fabric.spines > 1 or fabric.routing != "spray"
    return [
        (racks, "no racks"),
        (_counted(fabric.spines, "spine") if routed else "", "1 spine"),
        (fabric.routing if routed else "", "spray"),
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
