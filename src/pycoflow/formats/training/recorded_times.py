"""What the traces of a job record of one step, to check the model against. Times are in ms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.formats.training.ranks import Operation, Rank


class RecordedTimes(NamedTuple):
    """Means over the recorded steps. Each is None if the traces do not show it."""

    step: float | None = None
    collectives: float | None = None
    """The time in a step during which at least one transfer ran."""
    exposed: float | None = None
    """The part of that during which the device computed nothing."""
    unsized: float | None = None
    """The part of `collectives` that is of unknown size, and is modelled as compute."""


def recorded_times(ranks: Sequence[Rank], matched: Iterable[Sequence[Operation]]) -> RecordedTimes:
    """`matched` has the ranks' operations of each transfer.

    A rank that enters a transfer or a step early waits for the others, so the least time counts.
    """
    durations: dict[int, float] = {}
    for operations in matched:
        least = min((o.ran[1] - o.ran[0] for o in operations if o.ran), default=0.0)
        durations |= {id(operation): least for operation in operations}
    steps, collectives, exposed, unsized = (list[float]() for _ in RecordedTimes._fields)
    for rank in ranks:
        count = max(len(rank.step_times), 1)
        if rank.step_times:
            steps.append(sum(rank.step_times) / count)
        running = [(o.ran[1] - durations[id(o)], o.ran[1]) for o in rank.operations if o.ran]
        if not (running := running + rank.unsized):
            continue
        collectives.append(_covered(running) / count)
        if rank.unsized:
            unsized.append(_covered(rank.unsized) / count)
        if rank.kernels is not None:
            either = _covered(np.concatenate([rank.kernels, running]))
            exposed.append(max(either - _covered(rank.kernels), 0.0) / count)
    columns = (steps, collectives, exposed, unsized)
    return RecordedTimes(*(min(times, default=None) for times in columns))


def _covered(intervals: ArrayLike) -> float:
    """The length of the union of (start, end) pairs."""
    pairs = np.asarray(intervals, float)
    starts, ends = pairs[np.argsort(pairs[:, 0])].T
    reached = np.maximum.accumulate(np.append(-np.inf, ends))[:-1]
    return float(np.maximum(ends - np.maximum(starts, reached), 0).sum())
