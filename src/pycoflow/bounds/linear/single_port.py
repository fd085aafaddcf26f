"""Each port on its own, as one preemptive machine that always runs its most urgent entry."""

from __future__ import annotations

import numpy as np

from pycoflow.bounds.linear.relaxation import Entries
from pycoflow.jit import kernel
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints


def run_ports(entries: Entries, urgency: Floats) -> tuple[Floats, Floats]:
    """Each entry's mean busy time and finish."""
    times, waiting = np.zeros((2, len(urgency))), np.empty(len(urgency), np.int64)
    _run(entries, -urgency, entries.time.copy(), waiting, times[0], times[1])
    return times[0], times[1]


@kernel
def _run(
    entries: Entries, key: Floats, left: Floats, waiting: Ints, mean: Floats, finish: Floats
) -> None:
    head, time, count = entries.head, entries.time, 0
    for port in range(len(entries.start) - 1):
        arrival, stop = entries.start[port], entries.start[port + 1]
        now = head[arrival]
        while arrival < stop or count:
            if not count:
                now = max(now, head[arrival])
            while arrival < stop and head[arrival] <= now:
                push(waiting, count, key, arrival)
                count += 1
                arrival += 1
            e = waiting[0]
            preempted = arrival < stop and head[arrival] - now < left[e]
            piece = head[arrival] - now if preempted else left[e]
            mean[e] += (now + piece / 2) * (piece / time[e])
            left[e] -= piece
            if preempted:
                now = head[arrival]
            else:
                now += piece
                finish[e] = now
                pop(waiting, count, key)
                count -= 1
