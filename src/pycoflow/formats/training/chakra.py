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
    rank_in_name,
    without_implied,
)
from pycoflow.model.draft import amount

NAME = re.compile(r"(.*?)[._-]?(\d{1,9})(\.[A-Za-z]\w*)*")
"""A file's name: a prefix, the rank, and any endings."""
_KINDS = (
    *("all-reduce", "reduce", "all-gather", "gather", "scatter", "broadcast", "all-to-all"),
    *("reduce-scatter", "reduce-scatter", "barrier"),
)
"""By their numbers in `CollectiveCommType`."""
_WIDEST = 6
"""Compute that waits for more transfers than this becomes a join, to keep what follows short."""


def read_rank(source: Source, warn_once: Callable[[str], None], data_only: bool = False) -> Rank:
    """With `data_only`, neither control dependencies nor shared streams order the nodes."""
    named, data = NAME.fullmatch(source.path.name), source.read()
    rank = Rank(source.name, int(named[2]) if named else rank_in_name(source.path.parent.name) or 0)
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
    if (order := _in_order(deps)) is None:
        raise InputError(f"{source.name}: the data_deps of its nodes form a cycle.")
    if not data_only:
        order = _with_more_order(nodes, deps, order)
    turns, frontier = {number: turn for turn, number in enumerate(nodes)}, dict[int, After]()
    for number in order:
        node, after = nodes[number], After()
        for earlier in deps[number]:
            merge(after, frontier[earlier])
        after = without_implied(after, rank.operations) or {START: 0.0}
        operation = (
            _operation(node, after, rank, warn_once) if node.type in records.COMMUNICATION else None
        )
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


def _with_more_order(
    nodes: dict[int, Any], deps: dict[int, list[int]], order: list[int]
) -> list[int]:
    """Add to `deps` the control dependencies, and that a stream runs one node at a time.

    If transfers name their streams, the file is a recording, and its order holds. Otherwise a
    stream first takes the nodes that wait for fewer transfers, so that compute overlaps them.
    """
    both = {n: [*deps[n], *(d for d in nodes[n].ctrl_deps if d in nodes and d != n)] for n in deps}
    # Traces converted from PyTorch list a node's caller there, which may come after it.
    if (longer := _in_order(both)) is not None:
        deps |= both
        order = longer
    streams = {number: _stream(nodes[number]) for number in order}
    streams = {number: stream for number, stream in streams.items() if stream is not None}
    if not any(nodes[number].type in records.COMMUNICATION for number in streams):
        transfers_before: dict[int, int] = {}
        for number in order:
            most = max((transfers_before[earlier] for earlier in deps[number]), default=0)
            transfers_before[number] = most + (nodes[number].type in records.COMMUNICATION)
        order = sorted(order, key=transfers_before.__getitem__)
    latest: dict[str | None, int] = {}
    for number in filter(streams.__contains__, order):
        if streams[number] in latest:
            deps[number].append(latest[streams[number]])
        latest[streams[number]] = number
    return order


def _stream(node: Any) -> str | None:
    """The stream that a node occupies. Compute that names none shares one; a transfer does not."""
    transfers = node.type in records.COMMUNICATION
    if not transfers and not (node.type == records.COMPUTE and node.duration):
        return None
    given = records.attributes(node)
    if given.get("is_cpu_op") or (transfers and "stream" not in given):
        return None
    return str(given.get("stream", given.get("tid")))


def _in_order(deps: dict[int, list[int]]) -> list[int] | None:
    """The nodes, each after those that it depends on, and otherwise as in the file.

    None if they form a cycle.
    """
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
                        return None
            elif not done[stack.pop()]:
                done[number] = True
                order.append(number)
    return order


def _operation(
    node: Any, after: After, rank: Rank, warn_once: Callable[[str], None]
) -> Operation | None:
    """None for a call on the CPU, which only launches a transfer."""
    given, place = records.attributes(node), f"{rank.source}, node {node.id}"

    def whole(key: str) -> int:
        if key not in given:
            raise InputError(f"{place}: {quote(node.name)} has no {key}.")
        return int(amount(given[key], key, place))

    if "comm_size" not in given and given.get("is_cpu_op"):
        return None
    label = f"node {node.id}: {node.name.partition('(')[0][:60]}"
    group = Group(str(given.get("pg_name") or "0"))
    if node.type != records.COLLECTIVE:
        kind, key = (SEND, "comm_dst") if node.type == records.SEND else (RECEIVE, "comm_src")
        peer = whole(key) if key in given else None
        tag = str(given.get("comm_tag", 0))
        return Operation(kind, after, label, whole("comm_size"), group, peer, tag)
    if (number := whole("comm_type")) >= len(_KINDS):
        raise InputError(f"{place}: comm_type {number} is not a known collective.")
    if isinstance(dims := given.get("involved_dim"), list) and not all(dims):
        warn_once(
            "some collectives run along only some dimensions (involved_dim), but the files do not "
            "give the shape of the ranks. They are taken to span their whole group. To correct "
            "that, give each a pg_name, and list the groups in a JSON file beside the traces."
        )
    size = 0 if _KINDS[number] == "barrier" else whole("comm_size")
    root = whole("comm_src") if "comm_src" in given else None
    return Operation(_KINDS[number], after, label, size, group, root)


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
