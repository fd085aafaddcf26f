"""A schedule as amounts between events, from which its times follow.

Whatever the amounts are, the times that follow respect every link, release and delay. So no
rounding in a solver can make the schedule wrong.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ids, Ints, max_by, offsets, owners, ranks, sum_by
from pycoflow.model.demand import Demand, ready_times
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule

_MIN_FRACTION = 1e-9
"""A part of a flow so small is rounding, and is shared out among its other parts."""


class Events(NamedTuple):
    """Time zero, every moment at which coflows become ready, and every completion, in order."""

    time: Floats
    ready: Ints
    """For each coflow, the event after which it may send."""
    done: Ints


class Amounts(NamedTuple):
    """What flows send in the span that ends with an event, as durations at the instance's rate."""

    span: Ints
    flow: Ints
    amount: Floats

    def at(self, chosen: Ints | slice) -> Amounts:
        return Amounts(self.span[chosen], self.flow[chosen], self.amount[chosen])

    @staticmethod
    def join(parts: list[Amounts]) -> Amounts:
        return Amounts(*map(np.concatenate, zip(*parts, strict=True)))


class Timetable:
    """Flows are numbered as in the instance."""

    def __init__(
        self,
        problem: Problem,
        demand: Demand,
        done: Floats,
        schedule: Schedule,
        turn: Floats,
    ) -> None:
        """`turn` orders the coflows that complete together."""
        self.problem, self.graph, self._schedule = problem, demand.graph, schedule
        self.owner = problem.instance.flow_coflow
        self._core: Ids = np.zeros(len(self.owner), np.int32)
        self._core[schedule.flow] = schedule.core
        paths = problem.topology.paths().astype(np.int64)
        self.lanes = np.where(paths < 0, -1, demand.links.lanes(self._core[:, None], paths))
        """The links of each flow on its core, filled up with -1."""
        self.capacity = problem.links.lane_capacity()
        self._sends = np.diff(demand.flows.start) > 0
        self.events = events = self._events(done, turn)
        graph, after = self.graph, owners(self.graph.start)
        self.waits = events.done[graph.pred], events.ready[after], graph.delay[after]
        """For each edge of precedence: an event, one that waits for it, and how long."""
        coflow = self.owner[schedule.flow]
        allowed = events.ready[coflow] + 1, events.done[coflow]
        self._first = np.clip(np.searchsorted(events.time, schedule.start, "right"), *allowed)
        self._last = np.clip(np.searchsorted(events.time, schedule.end), self._first, allowed[1])

    def _events(self, done: Floats, turn: Floats) -> Events:
        graph, count = self.graph, len(done)
        ready = ready_times(graph, done)
        later = owners(graph.start)
        # Such a coflow needs no event of its own: it is ready with its last predecessor's.
        follows = (graph.delay == 0) & (ready > graph.release)
        # At one instant, coflows that take no time become ready and complete level by level.
        level = 2 * self.problem.instance.depth
        waiting = np.column_stack([ready, level])[~follows]
        moments, own = np.unique(waiting, axis=0, return_inverse=True)
        time = np.concatenate([np.maximum(done, ready), moments[:, 0], [0]])
        step = np.concatenate([np.where(done > ready, 0, level + 1), moments[:, 1], [-1]])
        order = np.lexsort((np.append(turn, np.zeros(len(moments) + 1)), step, time))
        place = ranks(order)
        opens = max_by(later, place[graph.pred].astype(float), count).astype(np.int64)
        opens[~follows] = place[count + own.ravel()]
        return Events(time[order], opens, place[:count])

    def size(self) -> int:
        """At most how many amounts there are."""
        return int((self._last - self._first + 1).sum())

    def amounts(self) -> Amounts:
        """Those of the schedule that the table was made from, span by span."""
        schedule, time = self._schedule, self.events.time
        start = offsets(self._last - self._first + 1)
        row = owners(start)
        span = self._first[row] + np.arange(start[-1]) - start[row]
        begin = np.where(span == self._first[row], schedule.start[row], time[span - 1])
        end = np.where(span == self._last[row], schedule.end[row], time[span])
        keys, same = np.unique(span * len(self.owner) + schedule.flow[row], return_inverse=True)
        amount = sum_by(same, (end - begin) * schedule.share[row], len(keys))
        span, flow = np.divmod(keys, len(self.owner))
        return self._whole(Amounts(span, flow, amount))

    def _whole(self, amounts: Amounts) -> Amounts:
        """Without crumbs, and adding up to each flow's duration."""
        instance, count = self.problem.instance, len(self.owner)
        total = sum_by(amounts.flow, amounts.amount, count)
        span, flow, amount = amounts.at(
            np.flatnonzero(amounts.amount >= _MIN_FRACTION * total[amounts.flow])
        )
        amount = np.where(total[flow] > 0, amount, 1.0)  # Too short for the clock to show.
        part = amount / sum_by(flow, amount, count)[flow]
        return Amounts(span, flow, part * instance.flow_size[flow] / instance.rate)

    def timed(self, amounts: Amounts) -> tuple[Floats, Schedule]:
        """The completion times and the schedule in which each span is as short as it can be."""
        span, flow, amount = self._whole(amounts)
        row, hop = np.nonzero(self.lanes[flow] >= 0)
        lane, lanes = self.lanes[flow[row], hop], len(self.capacity)
        keys, same = np.unique(span[row] * lanes + lane, return_inverse=True)
        load = sum_by(same, amount[row] / self.capacity[lane], len(keys))
        time, busy = self._times(max_by(keys // lanes, load, len(self.events.time)))
        start, end, graph = time[span - 1], busy[span], self.graph
        done = max_by(self.owner[flow], end, len(graph.release))
        for k in graph.order[~self._sends[graph.order]]:
            before = done[graph.pred[graph.start[k] : graph.start[k + 1]]] + graph.delay[k]
            done[k] = before.max(initial=graph.release[k])
        share, origin = amount / (end - start), self.problem.instance.origin
        return done, Schedule(flow.astype(np.int32), self._core[flow], start, end, share, origin)

    def _times(self, load: Floats) -> tuple[Floats, Floats]:
        """When each span ends, and when it has sent its amounts. It may wait in between."""
        time, busy = max_by(self.events.ready, self.graph.release, len(load)), np.zeros(len(load))
        waits: list[list[tuple[int, float]]] = [[] for _ in load]
        for awaited, ready, delay in zip(*self.waits, strict=True):
            waits[ready].append((awaited, delay))
        for e in range(1, len(load)):
            busy[e] = np.nextafter(time[e - 1] + load[e], np.inf) if load[e] else time[e - 1]
            time[e] = max(time[e], busy[e], *(time[event] + delay for event, delay in waits[e]))
        return time, busy
