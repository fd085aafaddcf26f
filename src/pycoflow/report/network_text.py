"""A fabric and its links in words."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

from pycoflow.errors import printable
from pycoflow.model.arrays import sum_by
from pycoflow.model.fabric import Fabric, count_pods
from pycoflow.model.host_names import natural
from pycoflow.model.network.cables import Cables
from pycoflow.model.network.degrading import parse_degrade
from pycoflow.model.problem import Problem
from pycoflow.model.units import TimeFormat
from pycoflow.report import wording

_MOST_RANGES = 12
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
    if pods := count_pods(fabric, int(instance.on_network.sum())):
        parts["pods"] = wording.counted(pods, "pod")
        parts["pod_oversubscription"] = f"pods at {fabric.pod_oversubscription:g}:1"
    if fabric.network is not None:
        cables = Cables.of(fabric.network)
        parts["network"] = (
            f"{Path(cables.source).name} with {wording.counted(len(cables), 'cable')}"
        )
        parts["routing"] = fabric.routing
    elif fabric.spines > 1 or fabric.routing != "spray":
        if fabric.spines > 1 or problem.topology.network.wiring.spines:
            parts["spines"] = wording.counted(fabric.spines, "spine") + " a pod" * bool(pods)
        parts["routing"] = fabric.routing
    if fabric.rails > 1:
        parts["rails"] = wording.counted(fabric.rails, "rail")
    parts["degrade"] = degrade_text(fabric)
    if problem.rtt:
        parts["rtt"] = f"rtt {TimeFormat.fitting(problem.rtt, instance.time_unit)(problem.rtt)}"
    return parts


def degrade_text(fabric: Fabric) -> str:
    entries = [
        f"{printable(what)} at {100 * share:g}%" if share else f"{printable(what)} failed"
        for what, share in parse_degrade(fabric.degrade).items()
    ]
    return _some_of(entries)


def _port_rates(problem: Problem) -> str:
    """The hosts' rates on one rail, before `--degrade`."""
    instance, network = problem.instance, problem.topology.network
    hosts = network.port_host[0][instance.on_network]
    if not len(hosts):
        return wording.rate_text(instance)
    rates = sum_by(network.tail, network.full_capacity, network.size)[hosts]
    low, high = (wording.rate_text(instance, share) for share in (rates.min(), rates.max()))
    return low if low == high else f"{low} to {high}"


def node_names(problem: Problem) -> dict[str, list[str]]:
    """The names that `--degrade` takes, by kind."""
    network = problem.topology.network
    wiring = network.wiring
    return {
        "hosts": sorted(itertools.compress(wiring.names, wiring.is_host), key=natural),
        "switches": sorted(itertools.compress(wiring.names, ~wiring.is_host), key=natural),
        "rails": [f"rail{rail}" for rail in range(network.rails)] if network.rails > 1 else [],
    }


def node_rows(problem: Problem) -> list[tuple[str, str]]:
    """The same names in short, with a label for each kind."""
    rows = [
        (kind.capitalize(), _some_of(_ranges(names), _MOST_RANGES))
        for kind, names in node_names(problem).items()
        if names
    ]
    wiring = problem.topology.network.wiring
    if len(wiring.ends):
        example = ":".join(printable(wiring.names[end]) for end in wiring.ends[-1])
        each = " a rail" * (problem.fabric.rails > 1)
        rows.append(("Cables", f"{len(wiring.ends):,}{each}, named as in {example}"))
    return rows


def _ranges(names: list[str]) -> list[str]:
    """Runs of names that count up, each as its first name and its last."""

    def run_of(entry: tuple[int, str]) -> tuple[str, int]:
        position, name = entry
        number = re.fullmatch(r"(.*?)([0-9]{1,18})", name)
        return (number[1], int(number[2]) - position) if number else (name, -position)

    ranges = []
    for _, entries in itertools.groupby(enumerate(names), run_of):
        run = [printable(name) for _, name in entries]
        ranges += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return ranges


def _some_of(items: list[str], most: int = 3) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
