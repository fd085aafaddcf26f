"""The steps from which sharing policies build their allocations. Rates are shares of `--rate`.

`fill_fairly` is progressive filling for max-min fairness (Bertsekas and Gallager). `pace` is the
MADD rule of Varys. Each step only takes from `LaneState.free`, so no combination of steps can
overload a link. Each is linear in the hops of the flows that it is given; `fill_fairly` adds a heap
of the lanes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import helper, hot, inline
from pycoflow.jit.heap import pop, push
from pycoflow.jit.sorting import sorted_by
from pycoflow.model.arrays import Floats, Ids, Ints

Lanes = np.typing.NDArray[np.uint32]
"""Unsigned, which spares Numba its test for negative indices."""

_MOST_MOVES = 8
"""For each coflow. A merge sort costs about as much as this many moves of an insertion sort."""
FULL = 1e-9
"""A lane with less than this to spare has nothing."""


class Active(NamedTuple):
    """The unfinished flows, coflow by coflow in order of arrival."""

    flow: Ids
    src: Lanes
    dst: Lanes
    inner: Lanes
    """A row for each flow, with the rest of its path. A last lane of no limit fills up the row."""
    left: Floats
    rate: Floats
    start: Ints
    """Where the flows of each active coflow start."""
    coflow: Ints
    sent: Floats
    """What each active coflow has sent, as a duration."""
    place: Ints
    """Each active coflow's place in the last order that was made, or -1 for a new one."""


class LaneState(NamedTuple):
    """One cell for each lane. Between calls `free` is `capacity`, and `load` and `users` are 0."""

    capacity: Floats
    free: Floats
    load: Floats
    share: Floats
    users: Ints
    touched: Ints
    start: Ints
    stop: Ints
    heap: Ints
    members: Lanes
    """With `start`, `stop` and `heap`, scratch for `fill_fairly`; a cell for each hop."""


@inline
def least(active: Active, values: Floats, f: int) -> float:
    """The least of the values on a flow's lanes."""
    value = min(values[active.src[f]], values[active.dst[f]])
    for hop in range(active.inner.shape[1]):
        value = min(value, values[active.inner[f, hop]])
    return value  # type: ignore[no-any-return]


@inline
def give(active: Active, room: LaneState, f: int, rate: float) -> None:
    active.rate[f] += rate
    room.free[active.src[f]] -= rate
    room.free[active.dst[f]] -= rate
    for hop in range(active.inner.shape[1]):
        room.free[active.inner[f, hop]] -= rate


@inline
def _count(room: LaneState, lanes: int, lane: int, work: float) -> int:
    room.touched[lanes] = lane
    room.users[lane] += 1
    room.load[lane] += work
    return lanes + int(room.users[lane] == 1)


@hot
def gather(active: Active, room: LaneState, low: int, high: int, lanes: int, floor: float) -> int:
    """Add to each lane the load and number of these flows, if they have `floor` free.

    `lanes` are touched already. Returns how many are then.
    """
    for f in range(np.uint64(low), np.uint64(high)):
        if floor > 0 and least(active, room.free, f) < floor:
            continue
        lanes = _count(room, lanes, active.src[f], active.left[f])
        lanes = _count(room, lanes, active.dst[f], active.left[f])
        for hop in range(active.inner.shape[1]):
            lanes = _count(room, lanes, active.inner[f, hop], active.left[f])
    return lanes


@hot
def clear(room: LaneState, lanes: int) -> None:
    for t in range(lanes):
        room.load[room.touched[t]], room.users[room.touched[t]] = 0.0, 0


@inline
def drain_time(active: Active, room: LaneState, c: int, rates: Floats) -> float:
    """The time that active coflow `c` needs if its lanes have these rates for it."""
    first = np.uint64(active.start[c])
    if active.start[c + 1] - active.start[c] == 1:
        return float(active.left[first] / least(active, rates, first))  # type: ignore[arg-type]
    return _drain_time_of_several(active, room, c, rates)


@hot
def _drain_time_of_several(active: Active, room: LaneState, c: int, rates: Floats) -> float:
    lanes = gather(active, room, active.start[c], active.start[c + 1], 0, 0.0)
    time = 0.0
    for t in range(lanes):
        time = max(time, room.load[room.touched[t]] / rates[room.touched[t]])
    clear(room, lanes)
    return time


@inline
def is_blocked(active: Active, room: LaneState, c: int) -> bool:
    for f in range(np.uint64(active.start[c]), np.uint64(active.start[c + 1])):
        if least(active, room.free, f) < FULL:
            return True
    return False


@inline
def pace(active: Active, room: LaneState, c: int, time: float) -> None:
    """Give the flows of active coflow `c` the rates that finish all of them in this time."""
    scale = 1 / time
    for f in range(np.uint64(active.start[c]), np.uint64(active.start[c + 1])):
        give(active, room, f, active.left[f] * scale)


@hot
def share_evenly(active: Active, room: LaneState, low: int, high: int) -> bool:
    """Give each flow an even share of its tightest lane. Returns whether any had room."""
    lanes, share = gather(active, room, low, high, 0, FULL), room.load
    for t in range(lanes):
        share[room.touched[t]] = room.free[room.touched[t]] / room.users[room.touched[t]]
    for f in range(np.uint64(low), np.uint64(high if lanes else low)):
        more = least(active, share, f)
        if more > 0:
            give(active, room, f, more)
    clear(room, lanes)
    return lanes > 0


@hot
def take_all(active: Active, room: LaneState, low: int, high: int) -> None:
    """Hand out all that is left, flow by flow, so that every flow has a full lane."""
    for f in range(np.uint64(low), np.uint64(high)):
        more = least(active, room.free, f)
        if more >= FULL:
            give(active, room, f, more)


@inline
def _add_to_lanes(room: LaneState, lane: int, f: int) -> None:
    room.members[np.uint64(room.stop[lane])] = f
    room.stop[lane] += 1


@hot
def fill_fairly(active: Active, room: LaneState, coflows: Ints) -> None:
    """Max-min fair rates for the flows of these active coflows, out of what is free."""
    _fill(active, room, coflows, False)


@hot
def fill_by_remaining(active: Active, room: LaneState, coflows: Ints) -> None:
    """The same with each flow weighted by what it has left, so that flows tend to end together."""
    _fill(active, room, coflows, True)


@inline
def _fill(active: Active, room: LaneState, coflows: Ints, weighted: bool) -> None:
    """Progressive filling.

    The lane with the least fair share fixes the rates of its flows, and so on.
    """
    users, free, share, lanes, used = room.users, room.free, room.share, 0, 0
    for c in coflows:
        lanes = gather(active, room, active.start[c], active.start[c + 1], lanes, FULL)
    for t in range(lanes):
        lane = room.touched[t]
        room.start[lane] = room.stop[lane] = used
        used += users[lane]
        share[lane] = free[lane] / (room.load[lane] if weighted else users[lane])
        push(room.heap, t, share, lane)
    for c in coflows[: len(coflows) if lanes else 0]:
        for f in range(np.uint64(active.start[c]), np.uint64(active.start[c + 1])):
            if least(active, free, f) >= FULL:
                _add_to_lanes(room, active.src[f], f)
                _add_to_lanes(room, active.dst[f], f)
                for hop in range(active.inner.shape[1]):
                    _add_to_lanes(room, active.inner[f, hop], f)
    waiting = lanes
    while waiting:
        lane = pop(room.heap, waiting, share)
        waiting -= 1
        if users[lane] == 0:
            continue
        known = share[lane]
        if weighted:
            share[lane] = free[lane] / _unfixed_load(active, room, lane)
        else:
            share[lane] = free[lane] / users[lane]
        if share[lane] > known * (1 + 1e-12):  # Shares only grow, so a stale one queues again.
            push(room.heap, waiting, share, lane)
            waiting += 1
            continue
        for member in range(np.uint64(room.start[lane]), np.uint64(room.stop[lane])):
            g = room.members[member]
            if active.rate[g] == 0:
                rate = max(share[lane] * active.left[g], 1e-300) if weighted else share[lane]
                give(active, room, g, rate)
                users[active.src[g]] -= 1
                users[active.dst[g]] -= 1
                for hop in range(active.inner.shape[1]):
                    users[active.inner[g, hop]] -= 1
    clear(room, lanes)


@inline
def _unfixed_load(active: Active, room: LaneState, lane: int) -> float:
    load = 0.0
    for member in range(np.uint64(room.start[lane]), np.uint64(room.stop[lane])):
        g = room.members[member]
        load += active.left[g] if active.rate[g] == 0 else 0.0
    return load


@inline
def queue_of(limits: Floats, sent: float) -> int:
    queue = 0
    while queue < len(limits) and sent >= limits[queue] * (1 - 1e-9):
        queue += 1
    return queue


@helper
def ranked(active: Active, coflows: int, key: Floats) -> Ints:
    """The active coflows by their keys, and then by arrival."""
    own = np.empty(coflows)
    for c in range(coflows):
        own[c] = key[active.coflow[c]]
    return reordered_by(active, own)


@helper
def reordered_by(active: Active, key: Floats) -> Ints:
    """The places of the active coflows by `key`, and then by arrival.

    The order changes little from one event to the next, so insertion sort repairs the last one in
    about linear time. If it turns out to change much, a merge sort takes over.
    """
    count, slots = len(key), 0
    for c in range(count):
        slots = max(slots, active.place[c] + 1)
    order, filled, moves = np.zeros(slots + count, np.int64), 0, 0
    for c in range(count):
        order[active.place[c] if active.place[c] >= 0 else slots] = c + 1
        slots += active.place[c] < 0
    for slot in range(slots):
        c, at = order[slot] - 1, filled
        if c < 0:
            continue
        while at and (
            key[order[at - 1]] > key[c] or (key[order[at - 1]] == key[c] and order[at - 1] > c)
        ):
            order[at] = order[at - 1]
            at -= 1
        order[at] = c
        moves += filled - at
        filled += 1
        if moves > _MOST_MOVES * count:
            order = sorted_by(key)
            break
    for at in range(count):
        active.place[order[at]] = at
    return order[:count]
