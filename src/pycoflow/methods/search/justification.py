"""Forward-backward improvement, which project scheduling calls justification (Valls et al., 2005).

A backward pass sends every piece as late as it can without delaying anything that the objective
counts. That moves flows with slack out of the way. A forward pass then sends the pieces as early as
it can, and the flows that decide a completion find room sooner. Each pass takes the pieces in the
reverse order of their starts in the pass before.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.offline.pieces import (
    Pass,
    Pieces,
    Waits,
    backward_waits,
    cut,
    forward_waits,
    place_pieces,
)
from pycoflow.methods.search.candidates import Candidate, FreeForm, Routed
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.schedule import Schedule, Segments
from pycoflow.progress import Clock

_ROUNDING = 1e-6
"""A segment that holds less than this share of a flow does not count as a piece's start."""


class Justified(NamedTuple):
    """A schedule, and all that the next two passes need of it."""

    routed: Routed
    pieces: Pieces
    order: Ints
    """The pieces by their starts, with predecessors first."""
    done: Floats
    core: Ids
    segments: Segments | None = None

    @property
    def value(self) -> float:
        return self.routed.reduced.value(self.done)

    def turn(self, margin: float, clock: Clock) -> Justified:
        """A backward and a forward pass. `margin` is as in `place_pieces`."""
        problem, demand = self.routed.reduced, self.routed.given
        times = problem.group_times(self.done)
        due = np.where(problem.group_weight > 0, times, times.max())[problem.group]
        margin = margin if problem.splits else np.inf

        def placed(waits: Waits, order: Ints, core: Ids) -> tuple[Pass, Ints]:
            order = order[::-1].copy()
            found = place_pieces(demand, self.pieces, order, waits, core, margin, clock)
            return found, order[np.argsort(found.start[order], kind="stable")]

        back, order = placed(backward_waits(demand.graph, due), self.order, self.core)
        forth, order = placed(forward_waits(demand.graph), order, back.core)
        return self._replace(order=order, done=forth.done, core=forth.core, segments=forth.segments)

    def candidate(self) -> FreeForm:
        """After a turn."""
        assert self.segments is not None
        schedule = Schedule(*_joined(self.segments), self.routed.problem.instance.origin)
        return FreeForm(routed=self.routed, done=self.done, segments=schedule)


def in_pieces(candidate: Candidate, longest: float) -> Justified:
    """Any schedule, with its flows cut into pieces that are no longer than this."""
    routed, schedule = candidate.routed, candidate.schedule()
    flows, instance = routed.given.flows, routed.reduced.instance
    pieces = cut(flows, longest)
    flow = pieces.flow[pieces.flow >= 0]
    earlier = np.arange(len(flow)) - np.searchsorted(flow, flow)
    sent = earlier * pieces.work[: len(flow)] / flows.duration[flow]
    start = candidate.done[pieces.coflow]
    start[: len(flow)] = _time_at(schedule, flows.number[flow], sent)
    order = np.lexsort((instance.depth[pieces.coflow], start))
    return Justified(routed, pieces, order, candidate.done, candidate.flow_cores()[flows.number])


def _time_at(schedule: Schedule, flow: Ids, part: Floats) -> Floats:
    """When each of these flows goes on from this part of its size."""
    order = np.lexsort((schedule.start, schedule.flow))
    own, start, end = schedule.flow[order], schedule.start[order], schedule.end[order]
    # The segments of the n-th flow fill the stretch from n to n + 1, in proportion to their sizes.
    numbers, first, rank = np.unique(own, return_index=True, return_inverse=True)
    size = np.maximum((end - start) * schedule.share[order], np.finfo(float).tiny)
    size /= np.bincount(rank, size)[rank]
    reached = np.cumsum(size)
    wanted = np.searchsorted(numbers, flow)
    row = np.searchsorted(reached, wanted + part + _ROUNDING)
    row = np.clip(row, first[wanted], np.append(first[1:], len(own))[wanted] - 1)
    left = np.clip((reached[row] - wanted - part) / size[row], 0, 1)
    times: Floats = np.maximum(end[row] - left * (end - start)[row], start[row])
    return times


def _joined(segments: Segments) -> Segments:
    """One segment wherever a flow goes on from one piece to the next at the same rate."""
    order = np.argsort(segments.flow, kind="stable")
    flow, core, start, end, share = (column[order] for column in segments)
    apart = (flow[1:] != flow[:-1]) | (start[1:] != end[:-1]) | (share[1:] != share[:-1])
    first, last = np.append(True, apart), np.append(apart, True)
    return Segments(flow[first], core[first], start[first], end[last], share[first])
