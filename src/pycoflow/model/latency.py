"""Removing round trips from a problem, so that no method or bound needs to know of them.

With latency L, a coflow completes L after its last byte. The reduced problem counts a coflow as
complete at its last byte, and makes up for that in three ways: deadlines move L earlier,
successors wait L longer, and the objective gains a constant. A coflow has one delay for all its
predecessors, and a group one constant for all its members. Where their latencies differ, an added
empty coflow waits for the difference. Both problems have the same valid schedules, and their
values differ by a constant.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ints, min_by, offsets
from pycoflow.model.instance import Instance, Marker
from pycoflow.model.objectives import Terms


class WithoutLatency(NamedTuple):
    instance: Instance
    """Its first coflows and all its flows are those of the original."""
    earlier_by: Floats
    """For each group, how much earlier it completes than in the original."""
    source: Ints
    """For each added coflow, the original coflow that it follows."""


def without_latency(terms: Terms, latency: Floats) -> WithoutLatency:
    instance, count = terms.instance, terms.instance.num_coflows
    earlier, later = instance.arcs()
    shared_wait = _least(later, latency[earlier], count)
    longer = np.flatnonzero(latency[earlier] > shared_wait[later])

    # A member with a successor in its own group is never the group's last.
    last = np.ones(count, bool)
    last[earlier[terms.group[earlier] == terms.group[later]]] = False
    shared_end = _least(terms.group[last], latency[last], len(terms.group_weight))
    trailing = np.flatnonzero(last & (latency > shared_end[terms.group]))

    # Arcs with the same predecessor and the same wait share one added coflow.
    waits = latency[earlier[longer]] - shared_wait[later[longer]]
    kinds = np.column_stack([earlier[longer], waits])
    _, first, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    source = np.append(earlier[longer[first]], trailing)
    extra = np.append(waits[first], latency[trailing] - shared_end[terms.group[trailing]])
    added = len(source)
    pred = earlier.copy()
    pred[longer] = count + kind.ravel()

    def extended(column: Floats, value: float) -> Floats:
        return np.append(column, np.full(added, value))

    reduced = replace(
        instance,
        coflow_ids=(*instance.coflow_ids, *(f"round trip {n}" for n in range(added))),
        release=extended(instance.release, instance.origin),
        weight=extended(instance.weight, 0.0),
        delay=np.append(instance.delay + shared_wait, extra),
        # An added predecessor joins a successor's job, whose end it cannot delay.
        job=np.append(instance.job, instance.job[np.append(later[longer[first]], trailing)]),
        pred_start=offsets(np.append(np.diff(instance.pred_start), np.ones(added, np.int64))),
        pred=np.append(pred, source),
        depth=np.append(2 * instance.depth - 1, 2 * instance.depth[source])
        if added
        else instance.depth,
        deadline=extended(instance.deadline - latency, np.inf),
        marker=np.append(instance.marker, np.full(added, Marker.COMPUTE_END)),
        round_trips=np.zeros(count + added),
    )
    return WithoutLatency(reduced, shared_end, source)


def _least(keys: Ints, values: Floats, count: int) -> Floats:
    least = min_by(keys, values, count)
    return np.where(np.isfinite(least), least, 0.0)
