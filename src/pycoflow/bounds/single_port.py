"""Each port on its own, as one preemptive machine that always runs its most urgent entry."""

from __future__ import annotations

import heapq

import numpy as np

from pycoflow.bounds.relaxation import Entries
from pycoflow.jit import kernel
from pycoflow.model.arrays import Floats


@kernel
def run_ports(entries: Entries, urgency: Floats) -> tuple[Floats, Floats]:
    """Each entry's mean busy time and finish."""
    head, time = entries.head, entries.time
    mean, finish, left = np.zeros(len(time)), np.zeros(len(time)), time.copy()
    waiting = [(0.0, 0) for _ in range(0)]
    for port in range(len(entries.start) - 1):
        arrival, stop = entries.start[port], entries.start[port + 1]
        now = head[arrival]
        while arrival < stop or len(waiting):
            if not len(waiting):
                now = max(now, head[arrival])
            while arrival < stop and head[arrival] <= now:
                heapq.heappush(waiting, (-urgency[arrival], arrival))
                arrival += 1
            e = waiting[0][1]
            preempted = arrival < stop and head[arrival] - now < left[e]
            piece = head[arrival] - now if preempted else left[e]
            mean[e] += (now + piece / 2) * (piece / time[e])
            left[e] -= piece
            if preempted:
                now = head[arrival]
            else:
                now += piece
                finish[e] = now
                heapq.heappop(waiting)
    return mean, finish
