"""Each collective as flows between ranks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ints

Flows = tuple[Ints, Ints, Floats]
"""Sending ranks, receiving ranks and bytes."""

NOTHING: Flows = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
SEND, RECEIVE = "send", "receive"
ALIKE_IN_SIZE = ("all-reduce", "broadcast", "reduce", "reduce-scatter")
"""Collectives to which every rank must bring as many bytes."""


_RINGS = ("all-reduce", "all-gather", "reduce-scatter", "broadcast", "reduce")


class Collective(NamedTuple):
    """One collective, run by a group and by the like groups that move with it."""

    kind: str
    group: Sequence[int]
    sizes: Sequence[float]
    """Each member's input."""
    splits: Sequence[Sequence[float]] = ()
    root: int = 0
    """A member's place in the group."""
    shifts: Sequence[int] = (0,)
    """For each group that runs it, how much higher its ranks are."""

    def flows(self, host: Ints | None = None) -> Flows:
        """Given each rank's host, a ring keeps a host's ranks together, as NCCL's does."""
        if host is None or self.kind not in _RINGS:
            return in_each(flows_of(*self[:5]), self.shifts)
        parts = []
        for shift in self.shifts:
            ranks = np.roll(np.add(self.group, shift), -self.root)
            _, first, same = np.unique(host[ranks], return_index=True, return_inverse=True)
            order = np.argsort(first[same], kind="stable")
            sizes = np.roll(self.sizes, -self.root)[order]
            parts.append(flows_of(self.kind, ranks[order].tolist(), sizes.tolist()))
        src, dst, size = map(np.concatenate, zip(*parts, strict=True))
        return src, dst, size

    def crosses_hosts(self, host: Ints) -> bool:
        hosts = host[np.add.outer(self.shifts, self.group)]
        return bool((hosts != hosts[:, :1]).any())


def round_trips(kind: str, ranks: int) -> float:
    """One step of a ring costs half a round trip. A direct exchange costs a whole one."""
    if kind in ("all-reduce", "barrier"):  # NCCL's barrier is an all-reduce of one element.
        return ranks - 1.0
    return (ranks - 1) / 2 if kind in _RINGS else 1.0


def count_flows(kind: str, ranks: int) -> int:
    return ranks * (ranks - 1) if kind == "all-to-all" else ranks


def flows_of(
    kind: str,
    group: Sequence[int],
    sizes: Sequence[float],
    splits: Sequence[Sequence[float]] = (),
    root: int = 0,
) -> Flows:
    """`sizes` is each member's input, `splits` how it divides that, and `root` a member's place."""
    ranks, size, count = np.roll(group, -root), np.roll(np.array(sizes, float), -root), len(group)
    if count < 2 or kind == "barrier":
        return NOTHING
    ring = ranks, np.roll(ranks, -1)
    if kind == "all-reduce":
        return *ring, size * (2 * (count - 1)) / count
    if kind == "reduce-scatter":
        return *ring, size * (count - 1) / count
    if kind == "all-gather":  # Every shard passes every edge but the one into its owner.
        return *ring, size.sum() - np.roll(size, -1)
    if kind == "broadcast":
        return ranks[:-1], ranks[1:], size[1:]
    if kind == "reduce":
        return ranks[1:], ring[1][1:], size[1:]
    if kind == "gather":
        return ranks[1:], ranks[:1].repeat(count - 1), size[1:]
    if kind == "scatter":
        return ranks[:1].repeat(count - 1), ranks[1:], np.full(count - 1, size.max() / count)
    shares = np.ones((count, count))
    for row, split in enumerate(splits):
        shares[row] = split if sum(split) else 1
    sent = shares * size[:, None] / shares.sum(axis=1, keepdims=True)
    src, turn = np.divmod(np.arange(count * (count - 1)), count - 1)
    dst = (src + turn + 1) % count
    return ranks[src], ranks[dst], sent[src, dst]


def in_each(flows: Flows, shifts: Sequence[int] | Ints) -> Flows:
    """The same flows among the ranks that are so much higher, for each of the shifts."""
    src, dst = (np.add.outer(shifts, ends).ravel() for ends in flows[:2])
    return src, dst, np.tile(flows[2], len(shifts))
