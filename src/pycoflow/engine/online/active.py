"""The state of a network whose flows share links.

Rates are shares of `--rate`, and sizes are times at that rate. A coflow gets the next free slot as
it arrives, so slots are in order of arrival. Its unfinished flows stay in its own stretch of one
list, so that an event need not touch the other coflows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycoflow.jit import inline
from pycoflow.model.arrays import Flags, Floats, Ints

Indices = NDArray[np.uint32]
"""Unsigned, which spares Numba its test for negative indices."""

NO_LANE = 0xFFFF_FFFF
"""Fills up the row of a short path. It is -1, read as unsigned."""
FULL = 1e-9
"""A lane with less than this to spare has nothing."""


class FlowState(NamedTuple):
    """All but `listed` have an entry for each flow of the demand."""

    listed: Indices
    """The unfinished flows of slot `c` are `listed[start[c]:stop[c]]`."""
    lanes: Indices
    """A row for each flow that has arrived. Its two ports come first."""
    left: Floats
    rate: Floats


class Slots(NamedTuple):
    """The coflows that have arrived. The first five arrays have an entry for each slot."""

    coflow: Ints
    start: Ints
    stop: Ints
    sent: Floats
    served: Flags
    """False only if none of its flows has a rate or an open segment. Set it with any rate."""
    active: Ints
    """The slots with unfinished flows, in order of arrival."""
    counts: Ints


# Cells of `Slots.counts`: the slots in use, the active ones, and the flows of those.
USED, ACTIVE, FLOWS = range(3)


class LaneState(NamedTuple):
    """One cell for each lane. Between calls, `load` and `users` are zero."""

    free: Floats
    load: Floats
    users: Ints
    touched: Ints
    """Scratch for a list of lanes."""


def flow_state(flows: int, hops: int) -> FlowState:
    lanes = np.empty((flows, hops), np.uint32)
    return FlowState(np.empty(flows, np.uint32), lanes, np.empty(flows), np.zeros(flows))


def slots_for(count: int) -> Slots:
    coflow, start, stop, active = np.zeros((4, count), np.int64)
    served, counts = np.zeros(count, np.bool_), np.zeros(3, np.int64)
    return Slots(coflow, start, stop, np.zeros(count), served, active, counts)


def lane_state(capacity: Floats) -> LaneState:
    users, touched = np.zeros((2, len(capacity) + 1), np.int64)
    return LaneState(capacity.copy(), np.zeros(len(capacity)), users, touched)


@inline
def least(lanes: Indices, values: Floats, f: int) -> float:
    """The least of the values on a flow's lanes."""
    value = min(values[lanes[f, 0]], values[lanes[f, 1]])
    for hop in range(2, lanes.shape[1]):
        if lanes[f, hop] == NO_LANE:
            break
        value = min(value, values[lanes[f, hop]])
    return value  # type: ignore[no-any-return]


@inline
def add(lanes: Indices, values: Floats, f: int, amount: float) -> None:
    """Add to the values on a flow's lanes."""
    values[lanes[f, 0]] += amount
    values[lanes[f, 1]] += amount
    for hop in range(2, lanes.shape[1]):
        if lanes[f, hop] == NO_LANE:
            break
        values[lanes[f, hop]] += amount
