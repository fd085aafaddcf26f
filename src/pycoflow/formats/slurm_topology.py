"""Slurm's topology.conf for the tree plugin, in which each line is a switch and its children."""

from __future__ import annotations

import re
from collections.abc import Iterator

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.slurm_host_lists import expand_host_list
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode
from pycoflow.model.fabric import switch_levels
from pycoflow.model.limits import check_limit

_FIRST_SETTING = re.compile(
    r"(?:\s|#.*\n)*+(?:(?:SwitchName|BlockName|BlockSizes|RingName)\s*=|Include\s+\S+\.conf\b)",
    re.I,
)
_SETTING = re.compile(r'\s*(\w+)\s*=\s*(?:"([^"]*)"|(?!\w+=)([^\s"]*))(?=\s|$)')
_KEYS = ("SwitchName", "Nodes", "Switches", "LinkSpeed", "Level")
"""`scontrol show topology` adds Level, and lists under Nodes all the hosts below a switch."""


def is_slurm_topology(head: str) -> bool:
    return _FIRST_SETTING.match(head.replace("\r", "\n")) is not None


def read_slurm_topology(source: Source) -> dict[str, list[str]]:
    """Each switch with its hosts or its switches. Those with no host below them are left out."""
    children: dict[str, list[str]] = {}
    places: dict[str, str] = {}
    upper: set[str] = set()
    speeds: set[str] = set()
    cables = 0
    for place, line in _lines(source):
        settings = _settings(line, place)
        if (switch := settings["SwitchName"]) in places:
            raise InputError(
                f"{place}: switch {quote(switch)} is already defined at {places[switch]}. "
                "List all its children on one line."
            )
        if "Switches" in settings:
            upper.add(switch)
        listed = expand_host_list(settings.get("Switches", settings.get("Nodes", "")), place)
        check_limit("cables", cables := cables + len(listed), place)
        children[switch], places[switch] = listed, place
        speeds.add(settings.get("LinkSpeed", "1"))
    for switch, listed in children.items():
        for child in listed:
            if (child in children) != (switch in upper):
                cause = (
                    f"the switch {quote(child)} has no line of its own.{suggest(child, children)}"
                    if switch in upper
                    else f"{quote(child)} is listed under Nodes, but is a switch. Use Switches."
                )
                raise InputError(f"{places[switch]}: {cause}")
    if len(speeds) > 1:
        warn(
            f"{source.name}: LinkSpeed has no unit and is ignored, as it is by Slurm. Give rates "
            "with --rate, --oversubscription and --degrade, or list the cables in --network."
        )
    return _with_hosts_below(children, upper, source.name)


def _with_hosts_below(
    children: dict[str, list[str]], upper: set[str], source: str
) -> dict[str, list[str]]:
    kept: dict[str, list[str]] = {}
    for switch in switch_levels(children, source):  # Children come first.
        if listed := [child for child in children[switch] if switch not in upper or child in kept]:
            kept[switch] = listed
    if not kept:
        raise InputError(f'{source}: no switch has any hosts. List them as in "Nodes=n[01-16]".')
    return kept


def _lines(source: Source) -> Iterator[tuple[str, str]]:
    """Each line that is not empty, with its place. A backslash at its end continues a line."""
    text = decode(source.read(), source.name)
    first, pieces = 1, []
    for number, line in enumerate([*re.split(r"\r\n?|\n", text), ""], 1):
        line = line.partition("#")[0].rstrip()
        pieces.append(line.removesuffix("\\"))
        if not line.endswith("\\"):
            if whole := "".join(pieces).strip():
                yield f"{source.name}, line {first}", whole
            first, pieces = number + 1, []


def _settings(line: str, place: str) -> dict[str, str]:
    if re.match(r"include\s", line, re.I):
        raise InputError(f"{place}: Include is not followed. Put that file's lines here.")
    keys = {key.lower(): key for key in _KEYS}
    settings: dict[str, str] = {}
    position = 0
    while position < len(line):
        if (match := _SETTING.match(line, position)) is None:
            raise InputError(
                f"{place}: cannot read {quote(line[position:].strip())}. Write a line as in "
                '"SwitchName=s0 Nodes=n[01-16]", with no spaces inside a list.'
            )
        position, word = match.end(), match[1].lower()
        if word in ("blockname", "blocksizes", "ringname"):
            raise InputError(
                f"{place}: {match[1]} is for placing jobs, and does not describe switches. Use the "
                "file of the tree plugin, a hosts table with a rack column, or --network."
            )
        if word not in keys:
            raise InputError(f"{place}: unknown setting {quote(match[1])}.{suggest(word, _KEYS)}")
        if keys[word] in settings:
            raise InputError(
                f"{place}: {keys[word]} is given twice. Give each switch its own line."
            )
        if match[2] and (inside := re.search(r"\s(\w+)\s*=", match[2])):
            raise InputError(
                f"{place}: {inside[1]} is inside the quotes of {keys[word]}. "
                "Put quotes around single values only."
            )
        settings[keys[word]] = match[2] or match[3] or ""
    if not settings.get("SwitchName"):
        raise InputError(f'{place}: the line names no switch. Start it with "SwitchName=".')
    if {"Nodes", "Switches"} <= settings.keys() and "Level" not in settings:
        raise InputError(
            f"{place}: switch {quote(settings['SwitchName'])} has both Nodes and Switches, which "
            "Slurm refuses too. Put the nodes under a switch of their own."
        )
    return settings
