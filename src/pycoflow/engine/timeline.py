"""The free time of every port of every core, and sending a flow through it.

A lane is one port of one core. Its free time is a sorted run of gaps in one shared pool, split at
a cursor: earlier gaps are stacked at the bottom of the lane's room, and the others at the top.
Work at the cursor therefore shifts nothing. The last gap never closes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline
from pycoflow.model.arrays import Floats, Ids, Ints

# Columns of `Timeline.lanes`: gaps lie in [BASE, BEHIND) and in [CURSOR, LIMIT).
BASE, BEHIND, CURSOR, LIMIT = range(4)
# Cells of `Timeline.used`.
POOL, SEGMENTS = range(2)

SLIVER = 1e-12
"""Relative to the clock's reading, what counts as rounding and not as room or as work."""

_FIRST_ROOM = 4
_ONE = np.uint64(1)  # Unsigned indices spare Numba its test for negative ones.


class Timeline(NamedTuple):
    opens: Floats
    closes: Floats
    lanes: Ints
    exhausted: Floats
    """A lossy hash table of (pair of lanes, from, until): they share no gap in that time."""
    used: Ints


class Segments(NamedTuple):
    flow: Ids
    core: Ids
    start: Floats
    end: Floats


def idle_timeline(lanes: int, pairs: int, room: int) -> Timeline:
    base = np.arange(lanes) * _FIRST_ROOM
    limit, used = base + _FIRST_ROOM, lanes * _FIRST_ROOM
    opens, closes = np.empty(used + room), np.empty(used + room)
    opens[limit - 1], closes[limit - 1] = 0.0, np.inf
    return Timeline(
        opens,
        closes,
        np.stack([base, base, limit - 1, limit], axis=1),
        np.zeros((1 << min(pairs, 1 << 21).bit_length(), 3)),
        np.array([used, 0]),
    )


@inline
def _advance(line: Timeline, lane: int, time: float) -> np.uint64:
    """Move the cursor on to the first gap that closes after `time`, and return that gap."""
    opens, closes = line.opens, line.closes
    behind, gap = np.uint64(line.lanes[lane, BEHIND]), np.uint64(line.lanes[lane, CURSOR])
    while closes[gap] <= time:
        opens[behind], closes[behind] = opens[gap], closes[gap]
        behind += _ONE
        gap += _ONE
    line.lanes[lane, BEHIND], line.lanes[lane, CURSOR] = behind, gap
    return gap


@hot
def _seek(line: Timeline, lane: int, time: float) -> np.uint64:
    """As `_advance`, in either direction."""
    opens, closes, base = line.opens, line.closes, np.uint64(line.lanes[lane, BASE])
    behind, gap = np.uint64(line.lanes[lane, BEHIND]), np.uint64(line.lanes[lane, CURSOR])
    while behind > base and closes[behind - _ONE] > time:
        behind -= _ONE
        gap -= _ONE
        opens[gap], closes[gap] = opens[behind], closes[behind]
    line.lanes[lane, BEHIND], line.lanes[lane, CURSOR] = behind, gap
    return _advance(line, lane, time)


@hot
def _grow(line: Timeline, lane: int) -> bool:
    """Move a full lane to twice the room, unless the pool is full."""
    base, behind, limit = line.lanes[lane, BASE], line.lanes[lane, BEHIND], line.lanes[lane, LIMIT]
    room, target = limit - base, line.used[POOL]
    if target + 2 * room > len(line.opens):
        return False
    line.used[POOL] += 2 * room
    shift = target - base
    for gap in range(base, limit):
        moved = gap + shift + (room if gap >= behind else 0)
        line.opens[moved], line.closes[moved] = line.opens[gap], line.closes[gap]
    line.lanes[lane, BASE], line.lanes[lane, BEHIND] = target, behind + shift
    line.lanes[lane, CURSOR], line.lanes[lane, LIMIT] = behind + shift + room, target + 2 * room
    return True


@inline
def _occupy(line: Timeline, lane: int, start: float, end: float) -> bool:
    """Take [start, end) out of the gap at the cursor, unless the pool is full."""
    if line.lanes[lane, BEHIND] == line.lanes[lane, CURSOR] and not _grow(line, lane):
        return False
    opens, closes = line.opens, line.closes
    behind, gap = np.uint64(line.lanes[lane, BEHIND]), np.uint64(line.lanes[lane, CURSOR])
    opens[behind], closes[behind] = opens[gap], start
    line.lanes[lane, BEHIND] += start - opens[gap] > SLIVER * start
    line.lanes[lane, CURSOR] += closes[gap] - end <= SLIVER * end
    opens[gap] = end
    return True


@hot
def send(line: Timeline, out: Segments, src: int, dst: int, ready: float, length: float) -> float:
    """Give a flow the earliest instants from `ready` at which both lanes are free.

    Appends their times to `out` and returns the last, or -1 if `out` or the pool is full.
    """
    opens, closes, known = line.opens, line.closes, line.exhausted
    pair, slot = src * len(line.lanes) + dst, (src * 181 + dst) & (len(known) - 1)
    time = since = ready
    if known[slot, 0] == pair and known[slot, 1] <= ready <= known[slot, 2]:
        since, time = known[slot, 1], known[slot, 2]
    a = _seek(line, src, time)
    b = _seek(line, dst, max(time, opens[a]))
    left, used = length, line.used[SEGMENTS]
    while True:
        start, stop = max(time, opens[a], opens[b]), min(closes[a], closes[b])
        rounding = SLIVER * start
        if stop - start > rounding:
            done = left - (stop - start) <= min(rounding, 1e-7 * length)
            # However small a flow is beside the clock's reading, it takes some time.
            time = min(stop, max(start + left, start * (1 + 2.3e-16))) if done else stop
            left -= time - start
            fits = _occupy(line, src, start, time) and _occupy(line, dst, start, time)
            if not fits or used == len(out.start):
                return -1.0
            out.start[used], out.end[used] = start, time
            used += 1
            if done:
                break
        else:
            time = max(start, stop)
        a = _advance(line, src, time)
        b = _advance(line, dst, max(time, opens[a]))
    known[slot, 0], known[slot, 1], known[slot, 2] = pair, since, time
    line.used[SEGMENTS] = used
    return time


@hot
def drain_time(line: Timeline, lane: int, ready: float, load: float) -> float:
    """When a lane would finish `load` from `ready`, if no other lane held it up."""
    gap = _seek(line, lane, ready)
    while True:
        start = max(ready, line.opens[gap])
        if start + load <= line.closes[gap]:
            return float(start + load)
        load -= line.closes[gap] - start
        gap += _ONE


@hot
def free_time(line: Timeline, lane: int, ready: float, until: float) -> float:
    gap, free = _seek(line, lane, ready), 0.0
    while line.opens[gap] < until:
        free += min(until, line.closes[gap]) - max(ready, line.opens[gap])
        if line.closes[gap] >= until:
            break
        gap += _ONE
    return free
