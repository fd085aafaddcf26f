"""Array types, and grouping by offsets."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Ids = NDArray[np.int32]
"""Indices stored once for each flow or segment, where memory counts."""
Flags = NDArray[np.bool_]


def offsets(counts: NDArray[Any]) -> Ints:
    """Where each group starts, then the total: group g is `start[g]:start[g + 1]`."""
    start = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def group(keys: NDArray[Any], count: int) -> tuple[Ints, Ints]:
    """The offsets of `count` groups, and the positions of `keys` group by group, stably."""
    narrow = keys.astype(np.uint16) if count <= 1 << 16 else keys  # NumPy radix-sorts 16 bits.
    return offsets(np.bincount(keys, minlength=count)), np.argsort(narrow, kind="stable")


def owners(start: Ints) -> Ints:
    """The group of each position."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def spans(start: Ints, groups: NDArray[Any]) -> Ints:
    """The positions of these groups, one group after another."""
    return ranges(start[groups], start[groups + 1] - start[groups])


def ranges(first: Ints, counts: Ints) -> Ints:
    """So many consecutive positions from each first one, one range after another."""
    edges = offsets(counts)
    positions: Ints = np.repeat(first - edges[:-1], counts) + np.arange(edges[-1])
    return positions


def ranks(order: Ints) -> Ints:
    """The inverse of a permutation."""
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's index among them. No key is negative."""
    bound = int(keys.max(initial=0)) + 1
    if bound > 8 * len(keys):
        values, index = np.unique(keys, return_inverse=True)
        return values, index
    present = np.zeros(bound, bool)  # Marking is several times faster than sorting.
    present[keys] = True
    values = np.flatnonzero(present)
    position = np.empty(bound, np.int64)
    position[values] = np.arange(len(values))
    return values, position[keys]


def sum_by(keys: NDArray[Any], values: Floats, count: int) -> Floats:
    return np.bincount(keys, values, count).astype(np.float64, copy=False)


def max_by(keys: NDArray[Any], values: Floats, count: int, least: float = 0.0) -> Floats:
    largest = np.full(count, least)
    np.maximum.at(largest, keys, values)
    return largest


def min_by(keys: NDArray[Any], values: Floats, count: int) -> Floats:
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, keys, values)
    return smallest
