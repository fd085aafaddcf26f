"""One rank's Chakra execution trace: a graph of compute and communication nodes."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

from pycoflow.errors import InputError, quote
from pycoflow.formats.source import Source
from pycoflow.formats.training import chakra_records as records
from pycoflow.formats.training.collectives import RECEIVE, SEND
from pycoflow.formats.training.ranks import (
    JOIN,
    START,
    After,
    Group,
    Operation,
    Rank,
    merge,
    without_implied,
)
from pycoflow.model.draft import amount

NAME = re.compile(r"(.*?)[._-]?(\d{1,9})\.et(\.gz|\.zst)?")
_KINDS = (
    *("all-reduce", "reduce", "all-gather", "gather", "scatter", "broadcast", "all-to-all"),
    *("reduce-scatter", "reduce-scatter", "barrier"),
)
"""By their numbers in `CollectiveCommType`."""
_WIDEST = 6
"""Compute that waits for more transfers than this becomes a join, to keep what follows short."""


def read_rank(source: Source, warn_once: Callable[[str], None]) -> Rank:
    named, data = NAME.fullmatch(source.path.name), source.read()
    rank = Rank(source.name, int(named[2]) if named else 0)
    nodes: dict[int, Any] = {}
    for node in records.nodes_in(data, source.name):
        if nodes.setdefault(node.id, node) is not node:
            raise InputError(f"{source.name}: two nodes have the id {node.id}.")
    if not nodes:
        raise InputError(f"{source.name}: the trace has no nodes. Is the file cut short?")
    if b"symbolic_tensor_network" in data[:200]:
        warn_once("its generator counts sizes in elements, which are taken as bytes.")
    deps = {number: [d for d in node.data_deps if d in nodes] for number, node in nodes.items()}
    if any(len(known) < len(nodes[number].data_deps) for number, known in deps.items()):
        warn_once(
            "some nodes depend on nodes that are not in the file, so those arcs are left out."
        )
    turns, frontier = {number: turn for turn, number in enumerate(nodes)}, dict[int, After]()
    for number in _in_order(deps, source.name):
        node, after = nodes[number], After()
        for earlier in deps[number]:
            merge(after, frontier[earlier])
        after = without_implied(after, rank.operations) or {START: 0.0}
        operation = _operation(node, after, rank) if node.type in records.COMMUNICATION else None
        if node.name.startswith("## process_group:init"):
            rank.groups |= _declared_groups(node.inputs.values, rank)
        if operation is None and len(after) > _WIDEST:
            operation = Operation(JOIN, after)
        if operation is not None:
            operation.turn = turns[number]
            after = {rank.add(operation): 0.0}
        if (operation is None or operation.kind == JOIN) and (time := node.duration / 1000):
            after = {earlier: delay + time for earlier, delay in after.items()}
        frontier[number] = after
    for number in nodes.keys() - {earlier for known in deps.values() for earlier in known}:
        merge(rank.end, frontier[number])
    return rank


def _in_order(deps: dict[int, list[int]], source: str) -> list[int]:
    """The nodes, each after those that it depends on, and otherwise as in the file."""
    order, done = [], dict[int, bool]()
    for first in deps:
        stack = [first]
        while stack:
            if (number := stack[-1]) not in done:
                done[number] = False
                for earlier in deps[number]:
                    if earlier not in done:
                        stack.append(earlier)
                    elif not done[earlier]:
                        raise InputError(f"{source}, node {number}: its data_deps form a cycle.")
            elif not done[stack.pop()]:
                done[number] = True
                order.append(number)
    return order


def _operation(node: Any, after: After, rank: Rank) -> Operation | None:
    """None for a call on the CPU, which only launches a transfer."""
    given, place = records.attributes(node), f"{rank.source}, node {node.id}"

    def whole(key: str) -> int:
        if key not in given:
            raise InputError(f"{place}: {quote(node.name)} has no {key}.")
        return int(amount(given[key], key, place))

    if "comm_size" not in given and given.get("is_cpu_op"):
        return None
    label = f"node {node.id}: {node.name.partition('(')[0][:60]}"
    if node.type != records.COLLECTIVE:
        sends = node.type == records.SEND
        peer, tag = whole("comm_dst" if sends else "comm_src"), str(given.get("comm_tag", 0))
        return Operation(
            SEND if sends else RECEIVE, after, label, whole("comm_size"), peer=peer, tag=tag
        )
    if (number := whole("comm_type")) >= len(_KINDS):
        raise InputError(f"{place}: comm_type {number} is no collective that pycoflow knows.")
    size = 0 if _KINDS[number] == "barrier" else whole("comm_size")
    root = whole("comm_src") if "comm_src" in given else None
    return Operation(
        _KINDS[number], after, label, size, Group(str(given.get("pg_name") or "0")), root
    )


def _declared_groups(text: str, rank: Rank) -> dict[str, tuple[int, ...]]:
    """From the JSON that the node's inputs hold, inside a Python list of one text."""
    try:
        listed = json.loads(text[text.index("[{") : text.rindex("}]") + 2].replace('\\"', '"'))
        sizes = [int(group["group_size"]) for group in listed if not group["ranks"]]
        rank.world = max(sizes, default=rank.world)
        return {
            str(g["pg_name"]): tuple(map(int, g["ranks"])) or tuple(range(int(g["group_size"])))
            for g in listed
        }
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{rank.source}: cannot read the groups in its process_group:init node."
        ) from None
