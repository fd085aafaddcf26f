"""Sending at the present rates, and writing a segment wherever a flow's rate changes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FLOWS, FlowState, Indices, Slots
from pycoflow.engine.online.traffic import SEGMENTS, Traffic, complete_flow
from pycoflow.jit import hot, inline
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.schedule import Segments

LEAST_BATCH = 1 << 16
SEGMENTS_A_CUT = 8
"""The end of a batch cuts the segments that would go on. A batch has so many for each of those."""
SAME_RATE = 1e-11
"""A rate that changes by no more than this part of it differs only by rounding."""


class Changes(NamedTuple):
    """The flows that have started and ended since the last allocation."""

    started: Indices
    ended: Indices
    counts: Ints


# Cells of `Changes.counts`.
STARTED, ENDED = range(2)


def no_changes(flows: int) -> Changes:
    return Changes(np.empty(flows, np.uint32), np.empty(flows, np.uint32), np.zeros(2, np.int64))


class Writer(NamedTuple):
    """Segments are written as they start, so a batch is in that order."""

    batch: Segments
    row: Ids
    """Each active flow's segment that has no end yet, or -1."""
    number: Ids
    """Each flow's position in the input."""


@hot
def send(
    flows: FlowState,
    slots: Slots,
    traffic: Traffic,
    writer: Writer,
    changes: Changes,
    now: float,
    end: float,
) -> tuple[float, int]:
    """Send from `now` to `end`, and drop what has ended.

    Returns how much was sent, and how many flows went on in the segment that they had.
    """
    batch, row, one = writer.batch, writer.row, np.uint64(1)
    used, ended = np.uint64(traffic.counts[SEGMENTS]), changes.counts[ENDED]
    span, total, active, continued = end - now, 0.0, 0, 0
    reach = reach_of(now, end)
    for c in slots.active[: slots.counts[ACTIVE]]:
        if slots.served[c]:
            kept, sent, served = np.uint64(slots.start[c]), 0.0, False
            for at in range(kept, np.uint64(slots.stop[c])):
                f = flows.listed[at]
                left, rate, own = flows.left[f], flows.rate[f], row[f]
                if own >= 0 and abs(batch.share[np.uint32(own)] - rate) > SAME_RATE * rate:
                    batch.end[np.uint32(own)] = now
                    own = row[f] = -1
                if rate > 0:
                    continued += own >= 0
                    if own < 0:
                        own = row[f] = np.int32(used)
                        batch.flow[used] = writer.number[f]
                        batch.core[used] = traffic.core[f]
                        batch.start[used] = now
                        batch.share[used] = rate
                        used += one
                    if left <= rate * reach:
                        batch.end[own] = min(now + left / rate, end)
                        complete_flow(traffic, slots.coflow[c], batch.end[own])
                        changes.ended[ended] = f
                        ended += 1
                        sent += left
                        continue
                    flows.left[f] = left - rate * span
                    sent += rate * span
                    served = True
                flows.listed[kept] = f
                kept += one
            slots.sent[c] += sent
            slots.stop[c] = kept
            slots.served[c] = served
            total += sent
        slots.active[active] = c
        active += slots.stop[c] > slots.start[c]
    slots.counts[ACTIVE] = active
    slots.counts[FLOWS] -= ended - changes.counts[ENDED]
    traffic.counts[SEGMENTS] = used
    changes.counts[ENDED] = ended
    return total, continued


@inline
def reach_of(now: float, end: float) -> float:
    """A flow that needs no longer than this ends by `end`, but for rounding."""
    return (end - now) * (1 + 1e-9) + 4e-16 * end


@hot
def end_segments(listed: Indices, slots: Slots, row: Ids, ends: Floats, now: float) -> None:
    """End every open segment, because a batch must end where the next begins."""
    for c in slots.active[: slots.counts[ACTIVE]]:
        for at in range(slots.start[c], slots.stop[c]):
            if row[listed[at]] >= 0:
                ends[row[listed[at]]] = now
                row[listed[at]] = -1
