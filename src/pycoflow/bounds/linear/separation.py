"""Exact separation: the link inequalities that a point violates most.

For a fixed earliest start, the most violated set is a prefix of the entries sorted by mean busy
time (Queyranne 1993; Goemans 1996). One scan for each distinct start therefore finds it, at a cost
that is quadratic in a busy period's entries at worst.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.bounds.linear.relaxation import Entries
from pycoflow.jit import kernel
from pycoflow.jit.sorting import sort_by
from pycoflow.model.arrays import Floats, Ints


class Cuts(NamedTuple):
    """Sets of entries. Each says that the mean of x − offset, weighted by time, is `least`."""

    start: Ints
    entry: Ints
    least: Floats


class _Worst(NamedTuple):
    """For each node, the most violated set that ends with it."""

    shortfall: Floats
    first: Ints
    last: Ints
    head: Floats


def separate(entries: Entries, point: Floats, tolerance: Floats) -> tuple[Cuts, float]:
    """At most one cut for each node, and a delay of all nodes that would satisfy every set."""
    worst, order = _find(entries, point)
    chosen = np.flatnonzero(worst.shortfall > tolerance)
    room = int((worst.last - worst.first + 1)[chosen].sum())
    cuts = Cuts(
        np.zeros(len(chosen) + 1, np.int64), np.empty(room, np.int64), np.empty(len(chosen))
    )
    _gather(entries, order, worst, chosen, cuts)
    return cuts._replace(entry=cuts.entry[: cuts.start[-1]]), float(worst.shortfall.max(initial=0))


def scan_cost(entries: Entries) -> float:
    """The work of one separation, in the units of `cutting_planes.cut`."""
    later = np.repeat(entries.start[1:], np.diff(entries.start)) - np.arange(len(entries.head))
    opens = np.diff(entries.head, prepend=np.nan) != 0
    return 2.0 * float(later[opens].sum()) + 50.0 * len(later)


def cut_size(entries: Entries, point: Floats) -> int:
    """At most how many entries the cuts would hold, without making them."""
    worst = _find(entries, point)[0]
    return int((worst.last - worst.first + 1)[worst.shortfall > 0].sum())


def _find(entries: Entries, point: Floats) -> tuple[_Worst, Ints]:
    (shortfall, head), (first, last) = (
        np.zeros((2, len(point))),
        np.zeros((2, len(point)), np.int64),
    )
    worst = _Worst(shortfall, first, last, head)
    order = np.arange(len(entries.node))
    _scan(entries, point[entries.node] - entries.offset, worst, order, np.empty_like(order))
    return worst, order


@kernel
def _scan(entries: Entries, busy: Floats, worst: _Worst, order: Ints, spare: Ints) -> None:
    """For each head, try the prefixes by mean busy time of the entries that start no earlier."""
    for port in range(len(entries.start) - 1):
        low, high = entries.start[port], entries.start[port + 1]
        sort_by(order[low:high], busy, spare)
        first, rest = low, 0.0
        for e in range(low, high):
            rest += entries.time[e]
        for opener in range(low, high):
            head = entries.head[opener]
            if opener == low or head > entries.head[opener - 1]:
                while entries.head[order[first]] < head:
                    first += 1
                total = moment = 0.0
                for position in range(first, high):
                    e = order[position]
                    if entries.head[e] < head:
                        continue
                    if busy[e] - head > rest:
                        break  # This entry and all later ones would only ease the set.
                    total += entries.time[e]
                    moment += entries.time[e] * (busy[e] - head)
                    shortfall, k = total / 2 - moment / total, entries.node[e]
                    if shortfall > worst.shortfall[k]:
                        worst.shortfall[k], worst.head[k] = shortfall, head
                        worst.first[k], worst.last[k] = first, position
            rest -= entries.time[opener]


@kernel
def _gather(entries: Entries, order: Ints, worst: _Worst, chosen: Ints, cuts: Cuts) -> None:
    (start, members, least), used = cuts, 0
    for cut in range(len(chosen)):
        k = chosen[cut]
        total, earliest = 0.0, np.inf
        for e in order[worst.first[k] : worst.last[k] + 1]:
            if entries.head[e] >= worst.head[k]:
                members[used] = e
                used += 1
                total += entries.time[e]
                earliest = min(earliest, entries.head[e])
        start[cut + 1], least[cut] = used, earliest + total / 2
