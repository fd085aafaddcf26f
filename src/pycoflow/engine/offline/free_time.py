"""The free time of every port of every core, and sending a flow through it.

A lane is one port of one core. Its free time is a sorted run of gaps, kept in a chain of small
blocks: a search passes a block at one step, and an insertion shifts only within one. A gap is
known by its slot in the pool of all blocks. The last gap of a lane never closes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.schedule import Segments
from pycoflow.model.topology import Links

# Columns of `Timeline.blocks`: a block's gaps lie in the slots from its first up to END.
END, NEXT, PREVIOUS = range(3)
# Cells of `Timeline.used`.
BLOCKS, SEGMENTS = range(2)

TIME_TOLERANCE = 1e-12
"""Relative to the clock's reading, what counts as rounding and not as room or as work."""

_SATURATED = 1e-9
"""Of a lane's rate, what is too little to leave."""
_MOST_GAPS = 256
"""`end_time` looks no further, so that it never costs much more than sending."""

# Unsigned indices spare Numba its test for negative ones.
_ONE, _SLOTS = np.uint64(1), np.uint64(64)
_IDLE = np.uint64(0)
"""The block that all lanes share until they are first used. As a link, it means none."""


class Timeline(NamedTuple):
    opens: Floats
    closes: Floats
    taken: Floats
    """The rate in use in each gap. Empty where links are even, so that it is all or nothing."""
    capacity: Floats
    """Of each lane."""
    blocks: Ints
    last: Floats
    """When each block's last gap closes."""
    lanes: Ints
    """The block where each lane's next search begins."""
    exhausted: Floats
    """A lossy hash table of (pair of lanes, from, until): they share no gap in that time.

    Two more cells hold the blocks where the lanes then stood. Gaps only ever move to later blocks.
    """
    used: Ints


def idle_timeline(links: Links, hops: int, segments: int) -> Timeline:
    """With room for paths of this many `hops` in all, and for about this many segments."""
    capacity = links.lane_capacity()
    lanes, pairs = len(capacity), min(len(capacity) * len(links.capacity) // 2, hops)
    count = 2 + min(lanes, hops) + segments * (1 if links.even else 3) // int(_SLOTS)
    taken = np.zeros(0 if links.even else count * int(_SLOTS))
    opens, closes = np.empty((2, count * int(_SLOTS)))
    blocks, last = np.empty((count, 3), np.int64), np.empty(count)
    opens[0], closes[0], blocks[0], last[0] = 0.0, np.inf, (1, 0, 0), np.inf
    known = np.zeros((1 << min(pairs, 1 << 21).bit_length(), 5))
    heads, used = np.zeros(lanes, np.int64), np.array([1, 0])
    return Timeline(opens, closes, taken, capacity, blocks, last, heads, known, used)


@inline
def advance(line: Timeline, first: np.uint64, time: float) -> np.uint64:
    """From this gap on, the first that closes after `time`."""
    gap, block = first, first // _SLOTS
    while line.last[block] <= time:
        block = np.uint64(line.blocks[block, NEXT])
        gap = block * _SLOTS
    while line.closes[gap] <= time:
        gap += _ONE
    return gap


@inline
def block_of(gap: np.uint64) -> np.uint64:
    return gap // _SLOTS


@hot
def seek(line: Timeline, lane: int, time: float) -> np.uint64:
    """A lane's first gap that closes after `time`."""
    block = np.uint64(line.lanes[lane])
    earlier = np.uint64(line.blocks[block, PREVIOUS])
    while earlier != _IDLE and line.last[earlier] > time:
        block, earlier = earlier, np.uint64(line.blocks[earlier, PREVIOUS])
    gap = advance(line, block * _SLOTS, time)
    line.lanes[lane] = gap // _SLOTS
    return gap


@hot
def _make_room(line: Timeline, gap: np.uint64) -> np.uint64:
    """Copy the idle block, or split a full one in halves. Returns where the gap now is."""
    blocks, old, new = line.blocks, gap // _SLOTS, np.uint64(line.used[BLOCKS])
    line.used[BLOCKS] += 1
    kept = old * _SLOTS + (_SLOTS >> _ONE if old else _IDLE)
    moved = np.uint64(blocks[old, END]) - kept
    for slot in range(moved):
        line.opens[new * _SLOTS + slot] = line.opens[kept + slot]
        line.closes[new * _SLOTS + slot] = line.closes[kept + slot]
        if len(line.taken):
            line.taken[new * _SLOTS + slot] = line.taken[kept + slot]
    after, line.last[new] = blocks[old, NEXT], line.last[old]
    blocks[new, END], blocks[new, NEXT], blocks[new, PREVIOUS] = new * _SLOTS + moved, after, old
    if after:
        blocks[after, PREVIOUS] = new
    if old:
        blocks[old, END], blocks[old, NEXT], line.last[old] = kept, new, line.closes[kept - _ONE]
    return gap if gap < kept else new * _SLOTS + (gap - kept)


@inline
def _occupy(line: Timeline, slot: np.uint64, start: float, end: float) -> np.uint64:
    """Take [start, end) out of a gap. Returns a slot from which `advance` can go on."""
    opens, closes, blocks, gap = line.opens, line.closes, line.blocks, slot
    before, after = (
        start - opens[gap] > TIME_TOLERANCE * start,
        closes[gap] - end > TIME_TOLERANCE * end,
    )
    if gap == _IDLE or (before and after and np.uint64(blocks[gap // _SLOTS, END]) % _SLOTS == 0):
        gap = _make_room(line, gap)
    block = gap // _SLOTS
    stop = np.uint64(blocks[block, END])
    if before and after:
        blocks[block, END] += 1
        for back in range(stop - gap if len(line.taken) else _IDLE):
            line.taken[stop - back] = line.taken[stop - back - _ONE]
        while stop > gap:
            opens[stop], closes[stop] = opens[stop - _ONE], closes[stop - _ONE]
            stop -= _ONE
        closes[gap], opens[gap + _ONE] = start, end
    elif after:
        opens[gap] = end
    elif before:
        closes[gap] = start
        line.last[block] = closes[stop - _ONE]
    elif stop - _ONE > block * _SLOTS:
        stop -= _ONE
        for at in range(gap, stop):
            opens[at], closes[at] = opens[at + _ONE], closes[at + _ONE]
        for at in range(gap, stop if len(line.taken) else gap):
            line.taken[at] = line.taken[at + _ONE]
        blocks[block, END], line.last[block] = stop, closes[stop - _ONE]
    else:  # The block, never a lane's last, leaves the chain. A search from it still goes on.
        line.last[block] = -np.inf
        earlier, later = blocks[block, PREVIOUS], blocks[block, NEXT]
        blocks[later, PREVIOUS] = earlier
        if earlier:
            blocks[earlier, NEXT] = later
        gap = np.uint64(later) * _SLOTS
    return gap


@hot
def send(line: Timeline, out: Segments, path: Ints, ready: float, work: float) -> float:
    """Give a flow the earliest instants from `ready` at which both lanes of its path are free.

    Appends their times to `out` and returns the last, or -1 if `out` or the pool is full.
    The shares are left unset, since they are all the core's speed.
    """
    opens, closes, known = line.opens, line.closes, line.exhausted
    src, dst, length = path[0], path[1], work / line.capacity[path[0]]
    pair, slot = src * len(line.lanes) + dst, (src * 181 + dst) & (len(known) - 1)
    time = since = ready
    if known[slot, 0] == pair and known[slot, 1] <= ready <= known[slot, 2]:
        since, time = known[slot, 1], known[slot, 2]
        a = advance(line, np.uint64(known[slot, 3]) * _SLOTS, time)
        b = advance(line, np.uint64(known[slot, 4]) * _SLOTS, max(time, opens[a]))
    else:
        a = seek(line, src, time)
        b = seek(line, dst, max(time, opens[a]))
    left, used = length, line.used[SEGMENTS]
    while True:
        start, stop = max(time, opens[a], opens[b]), min(closes[a], closes[b])
        rounding = TIME_TOLERANCE * start
        if stop - start > rounding:
            if used == len(out.start) or line.used[BLOCKS] + 2 > len(line.last):
                return -1.0
            done = left - (stop - start) <= min(rounding, 1e-7 * length)
            # However small a flow is beside the clock's reading, it takes some time.
            time = min(stop, max(start + left, start * (1 + 2.3e-16))) if done else stop
            left -= time - start
            a, b = _occupy(line, a, start, time), _occupy(line, b, start, time)
            out.start[used], out.end[used] = start, time
            used += 1
            if done:
                break
        else:
            time = max(start, stop)
        a = advance(line, a, time)
        b = advance(line, b, max(time, opens[a]))
    known[slot, 3] = line.lanes[src] = a // _SLOTS
    known[slot, 4] = line.lanes[dst] = b // _SLOTS
    known[slot, 0], known[slot, 1], known[slot, 2] = pair, since, time
    line.used[SEGMENTS] = used
    return time


@hot
def share_out(
    line: Timeline, gap: np.uint64, lane: int, start: float, end: float, rate: float
) -> np.uint64:
    """Take a rate out of part of a gap. Returns a slot from which `advance` can go on."""
    opens, closes, taken = line.opens, line.closes, line.taken
    if line.capacity[lane] - taken[gap] - rate < _SATURATED * line.capacity[lane]:
        return _occupy(line, gap, start, end)
    if (
        end - start <= 4 * TIME_TOLERANCE * end
    ):  # The clock cannot tell so short a part from its edges.
        return _occupy(line, gap, start, end)
    for edge in (start, end):
        if min(edge - opens[gap], closes[gap] - edge) > TIME_TOLERANCE * edge:
            gap = advance(line, _occupy(line, gap, edge, edge), (start + end) / 2)
    taken[gap] += rate
    before = gap - _ONE
    if gap % _SLOTS and closes[before] == opens[gap] and taken[before] == taken[gap]:
        opens[gap] = opens[before]
        return _occupy(line, before, opens[before], closes[before])
    return gap


@inline
def _rate(line: Timeline, lane: int, gap: np.uint64) -> float:
    return float(line.capacity[lane] - line.taken[gap] if len(line.taken) else line.capacity[lane])


@hot
def drain_time(line: Timeline, lane: int, ready: float, work: float) -> float:
    """When a lane would finish `work` from `ready`, if no other lane held it up."""
    gap = seek(line, lane, ready)
    while True:
        start, rate = max(ready, line.opens[gap]), _rate(line, lane, gap)
        if start + work / rate <= line.closes[gap]:
            return float(start + work / rate)
        work -= (line.closes[gap] - start) * rate
        gap = advance(line, gap, line.closes[gap])


@hot
def end_time(line: Timeline, path: Ints, ready: float, work: float, limit: float) -> float:
    """When `send` would end a flow. It is infinite if that is past `limit` or too many gaps away.

    The timeline stays as it is. The second half of `path` is scratch.
    """
    hops, time = len(path) // 2, ready
    for hop in range(hops):
        path[hops + hop] = seek(line, path[hop], time)
    for _ in range(_MOST_GAPS):
        stop = rate = np.inf
        for hop in range(hops):
            gap = advance(line, np.uint64(path[hops + hop]), time)
            path[hops + hop] = gap
            time = max(time, line.opens[gap])
            stop = min(stop, line.closes[gap])
            rate = min(rate, _rate(line, path[hop], gap))
        end = time + work / rate
        if time >= limit or end <= stop:
            return end if end < limit else np.inf
        work -= max(stop - time, 0.0) * rate
        time = max(time, stop)
    return np.inf


@hot
def free_time(line: Timeline, lane: int, ready: float, until: float) -> float:
    """What a lane has free between two times, as a time at its whole rate."""
    gap, free = seek(line, lane, ready), 0.0
    while line.opens[gap] < until:
        free += (min(until, line.closes[gap]) - max(ready, line.opens[gap])) * _rate(
            line, lane, gap
        )
        if line.closes[gap] >= until:
            break
        gap = advance(line, gap, line.closes[gap])
    return float(free / line.capacity[lane])
