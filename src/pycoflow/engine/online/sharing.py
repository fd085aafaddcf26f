"""A fluid network whose flows share links, at rates that hold from one allocation to the next.

A policy is one function that sets the rates of the active flows. The network calls it, holds the
rates until a flow ends or a coflow arrives, writes the segments, and repeats. Between allocations
all rates are zero and all links are free. An allocation costs time linear in the active flows, so
on large instances rates are held a little longer (see `Rule`), as CoflowSim does with its epochs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.arrival import least_backlog
from pycoflow.engine.online.rates import Active, LaneState, queue_of
from pycoflow.engine.online.simulator import (
    FINISHED,
    SEGMENTS,
    Setup,
    Traffic,
    complete_flow,
    hand_over,
    idle_traffic,
)
from pycoflow.errors import ScheduleError
from pycoflow.jit import helper, hot, kernel, specialised
from pycoflow.jit.sorting import select
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Flows
from pycoflow.model.schedule import Segments

_BATCH = 1 << 16
"""Segments are handed over about so many at a time."""
_WORK = 1e8
"""By default, about how many rates a run may compute. `Rule.portions` follows from it."""
_FEW_COFLOWS = 256
"""With no more active than this, a coflow's completion always brings a new allocation."""
_FEW_FLOWS = 5000
"""With no more in the instance than this, segments at an unchanged rate are joined."""


class Rule(NamedTuple):
    numbers: Floats
    """Whatever the policy wants to know or to note."""
    limits: Floats
    """What a coflow may have sent, as a duration, at which it must be ranked again."""
    coflow_events_only: bool
    """Whether an adapted interval lasts until some coflow's event, as in CoflowSim."""
    interval: float
    """The least time between allocations that flows' completions bring; below zero to adapt.

    If it is infinite, only the events of coflows bring one.
    """
    portions: float
    """An adapted interval ends once one part in this many of the flows, or of the work, is done."""


class State(NamedTuple):
    active: Active
    room: LaneState
    traffic: Traffic
    batch: Segments
    latest: Ints
    """Each flow's last segment in the batch, if segments are joined."""
    coflows: Ints
    """One cell: how many are active."""


Allocate = Callable[[Active, LaneState, int, Rule, float], None]
"""A helper that sets the rates, all zero so far, of so many active coflows at this time."""
Stepper = Callable[[State, Rule, float, float], float]
_NONE = np.empty(0)


def stepper(allocate: Allocate) -> Stepper:
    """The kernel that runs a policy from one time to another, or until a coflow completes."""
    return specialised(_advance, allocate.__module__.rpartition(".")[2], _allocate=allocate)


class Sharing:
    def __init__(
        self,
        setup: Setup,
        step: Stepper,
        *,
        numbers: Floats = _NONE,
        limits: Floats = _NONE,
        coflow_events_only: bool = False,
        cores: Ids | None = None,
    ) -> None:
        """`Rule` documents most options.

        With each flow's core given, a coflow's consecutive flows on one core count as a coflow.
        """
        self.setup, self._step = setup, step
        self.traffic = traffic = idle_traffic(setup.problem, setup.demand)
        flows, coflows = len(traffic.number), len(traffic.done)
        self._by_core = cores is not None
        if cores is not None:
            traffic.lanes[:] += cores[:, None] * np.int32(traffic.num_links)
            coflows = min(flows, coflows * setup.problem.cores)
        interval = -1.0 if setup.interval is None else float(setup.interval)
        self.rule = Rule(
            numbers, limits, coflow_events_only, interval, max(_WORK / max(flows, 1), 100.0)
        )
        (src, dst), (left, rate) = np.empty((2, flows), np.uint32), np.empty((2, flows))
        hops = setup.demand.flows.path.shape[1]
        inner = np.empty((flows, hops - 2), np.uint32)
        start, coflow = np.zeros((2, coflows + 1), np.int64)
        flow, sent = np.empty(flows, np.int32), np.empty(coflows)
        capacity = np.append(traffic.capacity, np.inf)
        users, touched, first, stop, heap = np.zeros((5, len(capacity) + 1), np.int64)
        load, members = np.zeros(len(capacity)), np.empty(hops * flows, np.uint32)
        self._spare = Segments.empty(flows + _BATCH)
        self.state = State(
            Active(flow, src, dst, inner, left, rate, start, coflow, sent),
            LaneState(capacity, capacity.copy(), load, users, touched, first, stop, heap, members),
            traffic,
            Segments.empty(flows + _BATCH),
            np.full(flows if flows <= _FEW_FLOWS else 0, -1),
            np.zeros(1, np.int64),
        )

    def admit(self, coflows: Ints, now: float) -> None:
        problem, demand = self.setup.problem, self.setup.demand
        if problem.cores > 1 and not self._by_core:
            _measure_backlog(self.state)
            least_backlog(demand, self.traffic, coflows, problem.splits)
        _admit(self.state, demand.flows, coflows, self._by_core)

    def advance(self, now: float, until: float) -> float:
        now = self._step(self.state, self.rule, now, until)
        if now == np.inf:
            raise ScheduleError("the policy sends nothing, though flows wait and none will arrive.")
        if self.traffic.counts[SEGMENTS] >= _BATCH:
            self.flush(now)
        return now

    def flush(self, now: float) -> None:
        hand_over(self.state.batch, self.traffic, self.setup)
        self.state, self._spare = self.state._replace(batch=self._spare), self.state.batch
        self.state.latest[:] = -1


@kernel
def _measure_backlog(state: State) -> None:
    active, backlog = state.active, state.traffic.backlog
    for lane in range(len(backlog)):
        backlog[lane] = 0.0
    for f in range(active.start[state.coflows[0]]):
        backlog[active.src[f]] += active.left[f]
        backlog[active.dst[f]] += active.left[f]
        for hop in range(active.inner.shape[1]):
            if active.inner[f, hop] < len(backlog):
                backlog[active.inner[f, hop]] += active.left[f]


@kernel
def _admit(state: State, flows: Flows, coflows: Ints, by_core: bool) -> None:
    active, lanes = state.active, state.traffic.lanes
    for k in coflows:
        slot = active.start[state.coflows[0]]
        for f in range(flows.start[k], flows.start[k + 1]):
            active.flow[slot], active.left[slot], active.rate[slot] = f, flows.duration[f], 0.0
            active.src[slot], active.dst[slot] = lanes[f, 0], lanes[f, 1]
            base = lanes[f, 0] - flows.path[f, 0]
            for hop in range(active.inner.shape[1]):
                link = flows.path[f, 2 + hop]
                active.inner[slot, hop] = base + link if link >= 0 else len(state.traffic.backlog)
            slot += 1
            if f + 1 == flows.start[k + 1] or (
                by_core and lanes[f + 1, 0] - flows.path[f + 1, 0] != base
            ):
                c = state.coflows[0]
                active.coflow[c], active.sent[c], active.start[c + 1] = k, 0.0, slot
                state.coflows[0] += 1


_allocate: Allocate


def _advance(state: State, rule: Rule, now: float, until: float) -> float:
    counts = state.traffic.counts
    finished = counts[FINISHED]
    while now < until and counts[FINISHED] == finished and counts[SEGMENTS] < _BATCH:
        _allocate(state.active, state.room, state.coflows[0], rule, now)  # noqa: F821
        now = _hold(state, rule, now, until)
    return now


@kernel
def hold_rates(state: State, rule: Rule, now: float, until: float) -> float:
    """One step, at rates that were set from Python."""
    return _hold(state, rule, now, until)


@helper
def _hold(state: State, rule: Rule, now: float, until: float) -> float:
    end = min(until, max(now + _period(state.active, state.coflows[0], rule), now * (1 + 3e-16)))
    if end < np.inf:
        _send(state, now, end)
    return end


@helper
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
    if rule.interval == np.inf:
        return float(min(milestone, last))
    interval, allowed = rule.interval, int(len(finishes) / rule.portions)
    if interval < 0:
        if allowed and rule.coflow_events_only:
            first = milestone
        interval = min(work / throughput / rule.portions, last) if allowed else 0.0
        early = 0
        for f in range(sending):
            finishes[early] = finishes[f]
            early += finishes[f] < interval
        if early > allowed:
            interval = select(finishes[:early], allowed)
    period = min(max(min(first, milestone), interval), last)
    return float(min(period, milestone) if coflows <= _FEW_COFLOWS else period)


@hot
def _send(state: State, now: float, end: float) -> None:
    """Write the period's segments, drop what has finished, and leave all rates at zero."""
    active, traffic, batch, free = state.active, state.traffic, state.batch, state.room.free
    used, kept, coflows = np.uint64(traffic.counts[SEGMENTS]), np.uint64(0), 0
    capacity = state.room.capacity
    span, low, one = end - now, np.uint64(0), np.uint64(1)
    reach, ports = span * (1 + 1e-9) + 4e-16 * end, np.uint32(traffic.num_links)
    for c in range(state.coflows[0]):
        high, k, sent = np.uint64(active.start[c + 1]), active.coflow[c], active.sent[c]
        for f in range(low, high):
            flow, src, dst = active.flow[f], active.src[f], active.dst[f]
            left, rate, stop = active.left[f], active.rate[f], end
            if rate > 0:
                free[src], free[dst] = capacity[src], capacity[dst]
                for hop in range(active.inner.shape[1]):
                    free[active.inner[f, hop]] = capacity[active.inner[f, hop]]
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
                for hop in range(active.inner.shape[1]):
                    active.inner[kept, hop] = active.inner[f, hop]
                kept += one
        low = high
        if np.int64(kept) > active.start[coflows]:
            active.coflow[coflows], active.sent[coflows] = k, sent
            coflows += 1
            active.start[coflows] = kept
    traffic.counts[SEGMENTS], state.coflows[0] = used, coflows
