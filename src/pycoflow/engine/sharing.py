"""A network whose flows share ports, at rates that hold from one allocation to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online import (
    FINISHED,
    SEGMENTS,
    Batch,
    Sink,
    Traffic,
    complete_flow,
    empty_batch,
    hand_over,
    idle_traffic,
)
from pycoflow.engine.rates import Active, Room, aalo, max_min, queue_of, varys
from pycoflow.errors import ScheduleError
from pycoflow.jit import hot, kernel
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Demand, Flows
from pycoflow.model.problem import Problem

VARYS, AALO, FAIR, EXTERNAL = range(4)

_WORK = 1e8
"""By default, about how many rates a run may compute. `Rule.portions` follows from it."""
_FEW_COFLOWS = 256
"""With no more active than this, a coflow's completion always brings a new allocation."""
_FEW_FLOWS = 5000
"""With no more in the instance than this, segments at an unchanged rate are joined."""


class Rule(NamedTuple):
    policy: int
    limits: Floats
    """Where Aalo's queues end, as durations."""
    interval: float
    """The least time between allocations that flows' completions bring; below zero to adapt."""
    portions: float
    """An adapted interval ends once one part in this many of the flows, or of the work, is done."""


class _State(NamedTuple):
    active: Active
    room: Room
    traffic: Traffic
    batch: Batch
    latest: Ints
    """Each flow's last segment in the batch, if segments are joined."""
    coflows: Ints
    """One cell: how many are active."""


class Sharing:
    def __init__(
        self,
        problem: Problem,
        demand: Demand,
        sink: Sink,
        policy: int | Callable[[Active, int, float], None],
        interval: float | None,
        limits: Floats,
    ) -> None:
        """`policy` names a kernel, or sets the rates, given the coflows' count and the time."""
        self.traffic = traffic = idle_traffic(problem, demand)
        self._flows, self._sink, self._origin = demand.flows, sink, problem.instance.origin
        flows, coflows, lanes = len(traffic.number), len(traffic.done), len(traffic.backlog)
        self._external = None if isinstance(policy, int) else policy
        self._rule = Rule(
            policy if isinstance(policy, int) else EXTERNAL,
            limits,
            -1.0 if interval is None else float(interval),
            max(_WORK / max(flows, 1), 100.0),
        )
        (src, dst), (left, rate) = np.empty((2, flows), np.uint32), np.empty((2, flows))
        start, coflow = np.zeros((2, coflows + 1), np.int64)
        self._state = _State(
            Active(
                np.empty(flows, np.int32), src, dst, left, rate, start, coflow, np.empty(coflows)
            ),
            Room(np.ones(lanes), np.zeros(lanes), *np.zeros((2, lanes + 1), np.int64)),
            traffic,
            empty_batch(flows + (1 << 16)),
            np.full(flows if flows <= _FEW_FLOWS else 0, -1),
            np.zeros(1, np.int64),
        )

    def pause(self, now: float) -> None:
        _measure_backlog(self._state)

    def admit(self, coflows: Ints, now: float) -> None:
        _admit(self._state, self._flows, coflows)

    def advance(self, now: float, until: float) -> float:
        if self._external is not None:
            self._external(self._state.active, int(self._state.coflows[0]), now)
        now = _advance(self._state, self._rule, now, until)
        if now == np.inf:
            raise ScheduleError("the policy sends nothing, though flows wait and none will arrive.")
        if self.traffic.counts[SEGMENTS] >= 1 << 16:
            self.flush(now)
        return now

    def flush(self, now: float) -> None:
        hand_over(self._state.batch, self.traffic, self._sink, self._origin)
        self._state.latest[:] = -1


@kernel
def _measure_backlog(state: _State) -> None:
    active, backlog = state.active, state.traffic.backlog
    backlog[:] = 0
    for f in range(active.start[state.coflows[0]]):
        backlog[active.src[f]] += active.left[f]
        backlog[active.dst[f]] += active.left[f]


@kernel
def _admit(state: _State, flows: Flows, coflows: Ints) -> None:
    active, lanes = state.active, state.traffic.lanes
    for k in coflows:
        c = state.coflows[0]
        slot = active.start[c]
        for f in range(flows.start[k], flows.start[k + 1]):
            active.flow[slot], active.left[slot], active.rate[slot] = f, flows.duration[f], 0.0
            active.src[slot], active.dst[slot] = lanes[f, 0], lanes[f, 1]
            slot += 1
        active.coflow[c], active.sent[c], active.start[c + 1] = k, 0.0, slot
        state.coflows[0] += 1


@kernel
def _advance(state: _State, rule: Rule, now: float, until: float) -> float:
    counts = state.traffic.counts
    finished = counts[FINISHED]
    while now < until and counts[FINISHED] == finished and counts[SEGMENTS] < 1 << 16:
        if rule.policy == VARYS:
            varys(state.active, state.room, state.coflows[0])
        elif rule.policy == AALO:
            aalo(state.active, state.room, state.coflows[0], rule.limits)
        elif rule.policy == FAIR:
            max_min(state.active, state.room, state.coflows[0])
        end = min(
            until, max(now + _period(state.active, state.coflows[0], rule), now * (1 + 3e-16))
        )
        if end < np.inf:
            _send(state, now, end)
        now = end
        if rule.policy == EXTERNAL:
            break
    return now


@kernel
def _period(active: Active, coflows: int, rule: Rule) -> float:
    """How long the present rates hold, if nothing arrives."""
    finishes, sending = np.empty(active.start[coflows]), 0
    first, last, milestone, work, throughput = np.inf, 0.0, np.inf, 0.0, 0.0
    for c in range(coflows):
        done = pace = 0.0
        for f in range(np.uint64(active.start[c]), np.uint64(active.start[c + 1])):
            work += active.left[f]
            if active.rate[f] > 0:
                finishes[sending] = finish = active.left[f] / active.rate[f]
                first, last, done = min(first, finish), max(last, finish), max(done, finish)
                pace += active.rate[f]
                sending += 1
            else:
                done = np.inf
        queue = queue_of(rule.limits, active.sent[c])
        if pace > 0 and queue < len(rule.limits):
            done = min(done, (rule.limits[queue] - active.sent[c]) / pace)
        milestone, throughput = min(milestone, done), throughput + pace
    if sending == 0:
        return np.inf
    interval, allowed = rule.interval, int(len(finishes) / rule.portions)
    if interval < 0:
        if allowed and rule.policy in (VARYS, AALO):
            first = milestone  # As in CoflowSim, they then answer to coflows' events alone.
        interval = min(work / throughput / rule.portions, last) if allowed else 0.0
        early = 0
        for f in range(sending):
            finishes[early] = finishes[f]
            early += finishes[f] < interval
        if early > allowed:
            interval = finishes[np.argsort(finishes[:early], kind="mergesort")[allowed]]
    period = min(max(min(first, milestone), interval), last)
    return float(min(period, milestone) if coflows <= _FEW_COFLOWS else period)


@hot
def _send(state: _State, now: float, end: float) -> None:
    """Write the period's segments, drop what has finished, and leave all rates at zero."""
    active, traffic, batch, free = state.active, state.traffic, state.batch, state.room.free
    used, kept, coflows = np.uint64(traffic.counts[SEGMENTS]), np.uint64(0), 0
    span, low, one = end - now, np.uint64(0), np.uint64(1)
    reach, ports = span * (1 + 1e-9) + 4e-16 * end, np.uint32(traffic.ports)
    for c in range(state.coflows[0]):
        high, k, sent = np.uint64(active.start[c + 1]), active.coflow[c], active.sent[c]
        for f in range(low, high):
            flow, src, dst = active.flow[f], active.src[f], active.dst[f]
            left, rate, stop = active.left[f], active.rate[f], end
            if rate > 0:
                free[src] = free[dst] = 1.0
                amount = left if left <= rate * reach else rate * span
                if amount == left:
                    stop = min(now + left / rate, end)
                    complete_flow(traffic, k, stop)
                left, sent = left - amount, sent + amount
                last = state.latest[flow] if len(state.latest) else -1
                if (
                    last >= 0
                    and batch.end[last] == now
                    and abs(batch.share[last] - rate) <= 1e-13 * rate
                ):
                    batch.end[last] = stop
                else:
                    batch.flow[used], batch.core[used] = traffic.number[flow], src // ports
                    batch.start[used], batch.end[used], batch.share[used] = now, stop, rate
                    if len(state.latest):
                        state.latest[flow] = used
                    used += one
            if left > 0:
                active.flow[kept], active.src[kept], active.dst[kept] = flow, src, dst
                active.left[kept], active.rate[kept] = left, 0.0
                kept += one
        low = high
        if traffic.unfinished[k]:
            active.coflow[coflows], active.sent[coflows] = k, sent
            coflows += 1
            active.start[coflows] = kept
    traffic.counts[SEGMENTS], state.coflows[0] = used, coflows
