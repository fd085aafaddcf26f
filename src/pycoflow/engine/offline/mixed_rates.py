"""Sending one flow where links differ in rate, or where a path has inner links.

The flow always takes all that its tightest link has free, so it may leave part of another link to
later flows. Each gap of the timeline therefore records the rate in use. The invariant is that this
rate never exceeds the link's capacity. The cost is linear in the gaps that the flow meets on its
links.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.offline.free_time import (
    BLOCKS,
    SEGMENTS,
    TIME_TOLERANCE,
    Timeline,
    advance,
    block_of,
    seek,
    share_out,
)
from pycoflow.jit import hot, inline
from pycoflow.model.arrays import Ints
from pycoflow.model.schedule import Segments

_MULTIPLIER, _MODULUS = 1_000_003, 4_398_046_511_093
"""Primes for a digest of a path's inner lanes, which stays within 63 bits and is exact as a float.
Two paths with one digest would only start a flow later than it could, never overload a link.
"""


@inline
def _slot(line: Timeline, a: int, b: int) -> int:
    return (a * 181 + b) & (len(line.exhausted) - 1)


@inline
def _known(line: Timeline, a: int, b: int, others: float, time: float) -> tuple[float, float]:
    """A span that holds this time, or ends at it, in which some lane of a path is always full.

    `others` identifies the path's lanes besides `a` and `b`.
    """
    row = line.exhausted[_slot(line, a, b)]
    if row[0] == a * len(line.lanes) + b and row[3] == others and row[1] <= time <= row[2]:
        return row[1], row[2]
    return time, time


@inline
def _note(line: Timeline, a: int, b: int, others: float, since: float, until: float) -> None:
    row = line.exhausted[_slot(line, a, b)]
    row[0], row[1], row[2], row[3] = a * len(line.lanes) + b, since, until, others


@hot
def _first_together(line: Timeline, up: int, down: int, ready: float) -> float:
    """When two inner links first both have room. Many flows share them, and so the answer."""
    since, time = _known(line, up, down, 0.0, ready)
    a, b = seek(line, up, time), seek(line, down, time)
    while max(line.opens[a], line.opens[b]) > time:
        time = max(line.opens[a], line.opens[b])
        a, b = advance(line, a, time), advance(line, b, time)
    _note(line, up, down, 0.0, since, time)
    return time


@hot
def send(line: Timeline, out: Segments, path: Ints, ready: float, work: float) -> float:
    """As `free_time.send`, over all the lanes of the path, whose second half is scratch."""
    hops = len(path) // 2
    digest = 0
    for hop in range(2, hops):
        digest = (digest * _MULTIPLIER + path[hop] + 1) % _MODULUS
    others = float(digest)
    since, time = _known(line, path[0], path[1], others, ready)
    if hops > 3:
        time = max(time, _first_together(line, path[2], path[3], ready))
    for hop in range(hops):
        path[hops + hop] = seek(line, path[hop], time)
    left, first = work, line.used[SEGMENTS]
    used = first
    while True:
        start, stop, rate = time, np.inf, np.inf
        for hop in range(hops - 1, -1, -1):  # Uplinks are the fuller, so they skip the furthest.
            gap = advance(line, np.uint64(path[hops + hop]), start)
            path[hops + hop], start = gap, max(start, line.opens[gap])
            stop = min(stop, line.closes[gap])
            rate = min(rate, line.capacity[path[hop]] - line.taken[gap])
        rounding = TIME_TOLERANCE * start
        if stop - start <= rounding:
            time = max(start, stop)
            continue
        if used == len(out.start) or line.used[BLOCKS] + 2 * hops > len(line.last):
            return -1.0
        done = left / rate - (stop - start) <= min(rounding, 1e-7 * work / rate)
        # However small a flow is beside the clock's reading, it takes some time.
        time = min(stop, max(start + left / rate, start * (1 + 2.3e-16))) if done else stop
        left -= (time - start) * rate
        for hop in range(hops):
            gap = share_out(line, np.uint64(path[hops + hop]), path[hop], start, time, rate)
            path[hops + hop] = gap
        if used == first or out.end[used - 1] != start or out.share[used - 1] != rate:
            out.start[used], out.share[used] = start, rate
            used += 1
        out.end[used - 1] = time
        if done:
            break
    for hop in range(hops):
        line.lanes[path[hop]] = block_of(advance(line, np.uint64(path[hops + hop]), time))
    _note(line, path[0], path[1], others, since, time)
    line.used[SEGMENTS] = used
    return time
