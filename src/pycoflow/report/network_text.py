"""A fabric and its links in words."""

from __future__ import annotations

import numpy as np

from pycoflow.model.problem import Problem
from pycoflow.model.units import TimeFormat
from pycoflow.report import wording

ABSENT = {
    "network": "no table of cables",
    "rails": "1 rail",
    "racks": "no racks",
    "oversubscription": "no uplinks",
    "pods": "no pods",
    "pod_oversubscription": "no pods",
    "spines": "1 spine",
    "routing": "spray",
    "degrade": "no slow link",
    "rtt": "rtt 0",
}
"""What a label says for a setting that this fabric lacks and another has."""


def link_text(owner: str, way: str) -> str:
    """A link's name in a sentence, from the two parts that `Topology.link_name` gives."""
    return f"rack {owner} {way}" if way.startswith("uplink") else f"{owner} {way}"


def link_label(problem: Problem, link: int) -> str:
    return link_text(*problem.topology.link_name(link))


def fabric_parts(problem: Problem) -> dict[str, str]:
    """A short phrase for each setting, or "" if the fabric lacks it."""
    fabric, instance = problem.fabric, problem.instance
    parts = {"cores": wording.counted(problem.cores, "core"), "rate": _port_rates(problem)}
    parts |= dict.fromkeys(ABSENT, "")
    if set(fabric.core_speeds) != {1}:
        parts["cores"] += f" of speed {':'.join(f'{s:g}' for s in fabric.core_speeds[:16])}"
    if fabric.has_racks:
        parts["racks"] = wording.counted(fabric.count_racks(int(instance.on_network.sum())), "rack")
        parts["oversubscription"] = (
            "their own rates" if fabric.uplinks else f"{fabric.oversubscription:g}:1"
        )
    if fabric.spines > 1 or fabric.routing != "spray":
        parts["spines"] = wording.counted(fabric.spines, "spine")
        parts["routing"] = fabric.routing
    if problem.rtt:
        parts["rtt"] = f"rtt {TimeFormat.fitting(problem.rtt, instance.time_unit)(problem.rtt)}"
    return parts


def _port_rates(problem: Problem) -> str:
    instance = problem.instance
    hosts = problem.links.capacity[: instance.num_ports][instance.on_network]
    if not len(hosts):
        return wording.rate_text(instance)
    low, high = (wording.rate_text(instance, share) for share in (np.min(hosts), np.max(hosts)))
    return low if low == high else f"{low} to {high}"
