"""Sorting and selection for kernels. Numba's own take seconds to compile."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pycoflow.jit import helper, hot

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_RUN = 8
"""Runs this long are sorted by insertion, and then merged."""


@hot
def sort_by(items: Ints, key: Floats, spare: Ints) -> None:
    """Sort `items` in place by `key[item]`, stably. `spare` is at least as long."""
    count = len(items)
    for position in range(1, count):
        item, at = items[position], position
        while at % _RUN and key[items[at - 1]] > key[item]:
            items[at] = items[at - 1]
            at -= 1
        items[at] = item
    width = _RUN
    while width < count:
        for low in range(0, count - width, 2 * width):
            right, high = low + width, min(low + 2 * width, count)
            if key[items[right - 1]] <= key[items[right]]:
                continue
            for at in range(width):
                spare[at] = items[low + at]
            left, at = 0, low
            while left < width:
                if right < high and key[items[right]] < key[spare[left]]:
                    items[at] = items[right]
                    right += 1
                else:
                    items[at] = spare[left]
                    left += 1
                at += 1
        width *= 2


@hot
def select(values: Floats, rank: int) -> float:
    """The value that sorting would put at `rank`. The values are shuffled."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[(low + high) >> 1], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]  # type: ignore[no-any-return]


@helper
def sorted_by(key: Floats) -> Ints:
    """The positions of `key`, from its least value up, stably."""
    items = np.empty(2 * len(key), np.int64)
    for position in range(len(key)):
        items[position] = position
    sort_by(items[: len(key)], key, items[len(key) :])
    return items[: len(key)]
