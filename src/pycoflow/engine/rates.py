"""The rate allocations of the sharing policies. Rates are shares of a port's rate."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, kernel
from pycoflow.model.arrays import Floats, Ids, Ints

Lanes = np.typing.NDArray[np.uint32]
"""Unsigned, which spares Numba its test for negative indices."""

_FULL = 1e-9
"""A lane with less than this to spare has nothing."""


class Active(NamedTuple):
    """The unfinished flows, coflow by coflow in order of arrival."""

    flow: Ids
    src: Lanes
    dst: Lanes
    left: Floats
    rate: Floats
    start: Ints
    """Where the flows of each active coflow start."""
    coflow: Ints
    sent: Floats
    """What each active coflow has sent, as a duration."""


class Room(NamedTuple):
    """One cell for each lane. Between calls `free` is one, and `load` and `users` are zero."""

    free: Floats
    load: Floats
    users: Ints
    touched: Ints


@hot
def _gather(active: Active, room: Room, low: int, high: int, open_only: bool) -> int:
    """Add up these flows' load and number on each lane. Returns how many lanes they touch."""
    lanes, free, load, users = 0, room.free, room.load, room.users
    for f in range(np.uint64(low), np.uint64(high)):
        a, b = active.src[f], active.dst[f]
        if open_only and min(free[a], free[b]) < _FULL:
            continue
        room.touched[lanes] = a
        lanes += users[a] == 0
        room.touched[lanes] = b
        lanes += users[b] == 0
        users[a] += 1
        users[b] += 1
        load[a] += active.left[f]
        load[b] += active.left[f]
    return lanes


@hot
def _clear(room: Room, lanes: int) -> None:
    for t in range(lanes):
        room.load[room.touched[t]], room.users[room.touched[t]] = 0.0, 0


@hot
def _share_evenly(active: Active, room: Room, low: int, high: int) -> None:
    """Give each flow an even share of what is free on the tighter of its lanes."""
    lanes, share = _gather(active, room, low, high, True), room.load
    for t in range(lanes):
        share[room.touched[t]] = room.free[room.touched[t]] / room.users[room.touched[t]]
    for f in range(np.uint64(low), np.uint64(high if lanes else low)):
        a, b = active.src[f], active.dst[f]
        more = min(share[a], share[b])
        active.rate[f] += more
        room.free[a] -= more
        room.free[b] -= more
    _clear(room, lanes)


@hot
def _backfill(active: Active, room: Room, order: Ints) -> None:
    """Hand out all that is left, flow by flow, so that every flow has a full lane."""
    free = room.free
    for c in order:
        for f in range(np.uint64(active.start[c]), np.uint64(active.start[c + 1])):
            a, b = active.src[f], active.dst[f]
            more = min(free[a], free[b])
            if more >= _FULL:
                active.rate[f] += more
                free[a] -= more
                free[b] -= more


@kernel
def varys(active: Active, room: Room, coflows: int) -> None:
    """Smallest remaining bottleneck first, each at the least rates that finish its flows together.

    What is left is shared evenly by all flows that can use it, and then in order of arrival.
    """
    bottleneck = np.zeros(coflows)
    for c in range(coflows):
        lanes = _gather(active, room, active.start[c], active.start[c + 1], False)
        for t in range(lanes):
            bottleneck[c] = max(bottleneck[c], room.load[room.touched[t]])
        _clear(room, lanes)
    order, free = np.argsort(bottleneck, kind="mergesort"), room.free
    for c in order:
        low, high = np.uint64(active.start[c]), np.uint64(active.start[c + 1])
        blocked, pace = False, np.inf
        for f in range(low, high):
            if min(free[active.src[f]], free[active.dst[f]]) < _FULL:
                blocked = True
                break
        if not blocked:
            lanes = _gather(active, room, active.start[c], active.start[c + 1], False)
            for t in range(lanes):
                pace = min(pace, free[room.touched[t]] / room.load[room.touched[t]])
            _clear(room, lanes)
            for f in range(low, high):
                active.rate[f] = active.left[f] * pace
                free[active.src[f]] -= active.rate[f]
                free[active.dst[f]] -= active.rate[f]
    _share_evenly(active, room, 0, active.start[coflows])
    _backfill(active, room, np.arange(coflows))


@hot
def queue_of(limits: Floats, sent: float) -> int:
    queue = 0
    while queue < len(limits) and sent >= limits[queue] * (1 - 1e-9):
        queue += 1
    return queue


@kernel
def aalo(active: Active, room: Room, coflows: int, limits: Floats) -> None:
    """Strict priority by queue, then by arrival. A coflow's flows share evenly."""
    queue = np.empty(coflows)
    for c in range(coflows):
        queue[c] = queue_of(limits, active.sent[c])
    order = np.argsort(queue, kind="mergesort")
    for c in order:
        _share_evenly(active, room, active.start[c], active.start[c + 1])


@kernel
def max_min(active: Active, room: Room, coflows: int) -> None:
    """Progressive filling: the lane with the least fair share fixes the rates of its flows."""
    flows, users, free = active.start[coflows], room.users, room.free
    lanes = _gather(active, room, 0, flows, False)
    start, cursor, members = (
        np.zeros(lanes + 1, np.int64),
        room.load,
        np.empty(2 * flows, np.uint32),
    )
    for t in range(lanes):
        cursor[room.touched[t]] = start[t]
        start[t + 1] = start[t] + users[room.touched[t]]
    for f in range(np.uint64(flows)):
        for lane in (active.src[f], active.dst[f]):
            members[np.uint64(cursor[lane])] = f
            cursor[lane] += 1
    tightest = [(1 / users[room.touched[t]], t) for t in range(lanes)]
    heapq.heapify(tightest)
    while len(tightest):
        known, t = heapq.heappop(tightest)
        lane = room.touched[t]
        if users[lane] == 0:
            continue
        share = free[lane] / users[lane]
        if share > known * (1 + 1e-12):  # Shares only grow, so a stale one queues again.
            heapq.heappush(tightest, (share, t))
            continue
        for member in range(np.uint64(start[t]), np.uint64(start[t + 1])):
            f = members[member]
            if active.rate[f] == 0:
                active.rate[f] = share
                for other in (active.src[f], active.dst[f]):
                    free[other] -= share
                    users[other] -= 1
    _clear(room, lanes)
