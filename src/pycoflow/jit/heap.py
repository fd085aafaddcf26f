"""A binary min-heap of small integers, for kernels.

Items are ordered by `key[item]`, and ties by the item itself. `push` and `pop` work on a bare
array. An `IndexedHeap` also records where each item is, so that its key can change or it can leave,
and breaks ties by a number of the caller's. Every operation takes O(log n) time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycoflow.jit import hot, inline

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class IndexedHeap(NamedTuple):
    """`item[0]` is the first. The next three arrays are by item."""

    item: Ints
    key: Floats
    tie: Ints
    position: Ints
    """Where each item is in `item`, or -1."""
    size: Ints
    """One cell."""


def indexed_heap(items: int) -> IndexedHeap:
    item, tie, position = np.full((3, items), -1)
    return IndexedHeap(item, np.empty(items), tie, position, np.zeros(1, np.int64))


@inline
def _before(key: Floats, tie: Ints, a: int, b: int) -> bool:
    if key[a] != key[b]:
        return bool(key[a] < key[b])
    return bool(tie[a] < tie[b] if len(tie) else a < b)


@inline
def _sift(
    heap: Ints, size: int, key: Floats, tie: Ints, position: Ints, at: int, item: int
) -> None:
    """Put an item into the hole at `at`, or wherever above or below it belongs."""
    while at > 0 and _before(key, tie, item, heap[(at - 1) >> 1]):
        heap[at] = heap[(at - 1) >> 1]
        if len(position):
            position[heap[at]] = at
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _before(key, tie, heap[child + 1], heap[child]):
            child += 1
        if not _before(key, tie, heap[child], item):
            break
        heap[at] = heap[child]
        if len(position):
            position[heap[at]] = at
        at = child
    heap[at] = item
    if len(position):
        position[item] = at


@hot
def push(heap: Ints, size: int, key: Floats, item: int) -> None:
    """Add an item to a heap of `size` items."""
    _sift(heap, 0, key, heap[:0], heap[:0], size, item)


@hot
def pop(heap: Ints, size: int, key: Floats) -> int:
    """Take the first item out of a heap of `size` items."""
    first = heap[0]
    _sift(heap, size - 1, key, heap[:0], heap[:0], 0, heap[size - 1])
    return first  # type: ignore[no-any-return]


@hot
def _settle(heap: IndexedHeap, at: int, item: int) -> None:
    _sift(heap.item, heap.size[0], heap.key, heap.tie, heap.position, at, item)


@inline
def put(heap: IndexedHeap, item: int, key: float, tie: int) -> None:
    """Add an item, or change its key."""
    at = heap.position[item]
    if at < 0:
        at = heap.size[0]
        heap.size[0] += 1
    heap.key[item] = key
    heap.tie[item] = tie
    _settle(heap, at, np.int64(item))  # type: ignore[arg-type]


@inline
def drop(heap: IndexedHeap, item: int) -> None:
    """Remove an item, if it is there."""
    at, last = heap.position[item], heap.size[0] - 1
    if at >= 0:
        heap.position[item] = -1
        heap.size[0] = last
        if at < last:
            _settle(heap, at, heap.item[last])


@inline
def first_key(heap: IndexedHeap) -> float:
    return float(heap.key[heap.item[0]])
