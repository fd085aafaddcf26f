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
from pycoflow.engine.online.events import Events, next_arrival, release_finished, take_ready
from pycoflow.engine.online.ranking import NO_RANKING, Ranking
from pycoflow.engine.online.rates import Active, LaneState, queue_of
from pycoflow.engine.online.simulator import Setup, hand_over
from pycoflow.engine.online.traffic import SEGMENTS, Traffic, complete_flow, idle_traffic
from pycoflow.errors import ScheduleError
from pycoflow.jit import hot, inline, kernel, specialised
from pycoflow.jit.sorting import select
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Demand, Flows
from pycoflow.model.schedule import Segments

_BATCH = 1 << 16
"""Segments are handed over about so many at a time."""
RATES_AT_ONCE = 1 << 20
"""The event loop returns to Python after it has set about this many rates."""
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
    ranking: Ranking
    arrived: Ints
    """One cell: how many coflows have entered since the last allocation."""


class State(NamedTuple):
    active: Active
    room: LaneState
    traffic: Traffic
    batch: Segments
    latest: Ints
    """Each flow's last segment in the batch, if segments are joined."""
    coflows: Ints
    """One cell: how many are active."""
    finishes: Floats
    """Scratch, with a cell for each flow."""
    cores_given: bool
    splits: bool


Allocate = Callable[[Active, LaneState, int, Rule, float], None]
"""A helper that sets the rates, all zero so far, of so many active coflows at this time."""
EventLoop = Callable[[State, Rule, Events, Demand, float], float]
_NONE = np.empty(0)


def event_loop(allocate: Allocate) -> EventLoop:
    """The kernel that runs a policy from some time on, for a short while."""
    return specialised(_run, allocate.__module__.rpartition(".")[2], _allocate=allocate)


def event_loop_in_python(allocate: Callable[[State, float], float]) -> EventLoop:
    """For a policy that cannot be compiled. It sets the rates, and returns until when they hold."""

    def step(state: State, rule: Rule, events: Events, demand: Demand, now: float) -> float:
        now = _admit_from_python(state, rule, events, demand, now)
        if not state.coflows[0]:
            return now
        return _hold_from_python(state, rule, events, now, allocate(state, now))

    return step


class Sharing:
    def __init__(
        self,
        setup: Setup,
        loop: EventLoop,
        *,
        numbers: Floats = _NONE,
        limits: Floats = _NONE,
        coflow_events_only: bool = False,
        cores: Ids | None = None,
        ranking: Ranking = NO_RANKING,
    ) -> None:
        """`Rule` documents most options.

        With each flow's core given, a coflow's consecutive flows on one core count as a coflow.
        """
        self.setup, self._loop = setup, loop
        self.traffic = traffic = idle_traffic(setup.problem, setup.demand)
        flows, coflows = len(traffic.number), len(traffic.done)
        if cores is not None:
            traffic.lanes[:] = setup.demand.links.lanes(cores[:, None], traffic.lanes)
            coflows = flows
        interval = -1.0 if setup.interval in (None, "coflows") else float(setup.interval or 0)
        coflow_events_only |= setup.interval == "coflows"
        portions, arrived = max(_WORK / max(flows, 1), 100.0), np.zeros(1, np.int64)
        self.rule = Rule(numbers, limits, coflow_events_only, interval, portions, ranking, arrived)
        (src, dst), (left, rate) = np.empty((2, flows), np.uint32), np.empty((2, flows))
        hops = setup.demand.flows.path.shape[1]
        inner = np.empty((flows, hops - 2), np.uint32)
        start, coflow, place = np.zeros((3, coflows + 1), np.int64)
        flow, sent = np.empty(flows, np.int32), np.empty(coflows)
        capacity = np.append(traffic.capacity, np.inf)
        users, touched, first, stop, heap = np.zeros((5, len(capacity) + 1), np.int64)
        (load, share), members = np.zeros((2, len(capacity))), np.empty(hops * flows, np.uint32)
        self._spare = Segments.empty(flows + _BATCH)
        self.state = State(
            Active(flow, src, dst, inner, left, rate, start, coflow, sent, place),
            LaneState(
                capacity, capacity.copy(), load, share, users, touched, first, stop, heap, members
            ),
            traffic,
            Segments.empty(flows + _BATCH),
            np.full(flows if flows <= _FEW_FLOWS else 0, -1),
            np.zeros(1, np.int64),
            np.empty(flows),
            cores is not None,
            setup.problem.splits,
        )

    def run(self, events: Events, now: float) -> float:
        now = self._loop(self.state, self.rule, events, self.setup.demand, now)
        if now == np.inf:
            raise ScheduleError("the policy sends nothing, though flows wait and none will arrive.")
        if self.traffic.counts[SEGMENTS] >= _BATCH:
            self.flush()
        return now

    def flush(self) -> None:
        hand_over(self.state.batch, self.traffic, self.setup)
        self.state, self._spare = self.state._replace(batch=self._spare), self.state.batch
        self.state.latest[:] = -1


@hot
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


@inline
def _first_lane(lanes: Ids, flows: Flows, f: int) -> int:
    """Of the flow's core. A port inside a host does not tell the core."""
    return int(max(lanes[f, 0] - flows.path[f, 0], lanes[f, 1] - flows.path[f, 1]))


@hot
def _admit(state: State, flows: Flows, coflows: Ints, by_core: bool) -> None:
    active, lanes = state.active, state.traffic.lanes
    for k in coflows:
        slot = active.start[state.coflows[0]]
        for f in range(flows.start[k], flows.start[k + 1]):
            active.flow[slot], active.left[slot], active.rate[slot] = f, flows.duration[f], 0.0
            active.src[slot], active.dst[slot] = lanes[f, 0], lanes[f, 1]
            base = _first_lane(lanes, flows, f)
            for hop in range(active.inner.shape[1]):
                link = flows.path[f, 2 + hop]
                active.inner[slot, hop] = base + link if link >= 0 else len(state.traffic.backlog)
            slot += 1
            if f + 1 == flows.start[k + 1] or (
                by_core and _first_lane(lanes, flows, f + 1) != base
            ):
                c = state.coflows[0]
                active.coflow[c], active.sent[c], active.start[c + 1] = k, 0.0, slot
                active.place[c] = -1
                state.coflows[0] += 1


_allocate: Allocate


def _run(state: State, rule: Rule, events: Events, demand: Demand, now: float) -> float:
    active, room, rates = state.active, state.room, 0
    while now < np.inf and rates < RATES_AT_ONCE and state.traffic.counts[SEGMENTS] < _BATCH:
        now = _admit_ready(state, rule, events, demand, now)
        if not state.coflows[0]:
            break
        rates += active.start[state.coflows[0]] + 16
        _allocate(active, room, state.coflows[0], rule, now)  # noqa: F821
        now = _hold(state, rule, events, now, np.inf)
    return now


@hot
def _admit_ready(state: State, rule: Rule, events: Events, demand: Demand, now: float) -> float:
    now, count = take_ready(events, state.traffic, now)
    rule.arrived[0], coflows = count, events.entering[:count]
    if count and len(demand.links.speed) > 1 and not state.cores_given:
        _measure_backlog(state)
        least_backlog(
            demand.flows, demand.loads, demand.links, state.traffic, coflows, state.splits
        )
    _admit(state, demand.flows, coflows, state.cores_given)
    return now


@hot
def _hold(state: State, rule: Rule, events: Events, now: float, until: float) -> float:
    """Send at the present rates until they must change. Returns that time."""
    period = _period(state.active, state.coflows[0], rule, state.finishes)
    end = min(until, next_arrival(events), max(now + period, now * (1 + 3e-16)))
    if end < np.inf:
        _send(state, now, end)
        release_finished(events, state.traffic)
    return end


@kernel
def _admit_from_python(
    state: State, rule: Rule, events: Events, demand: Demand, now: float
) -> float:
    return _admit_ready(state, rule, events, demand, now)


@kernel
def _hold_from_python(state: State, rule: Rule, events: Events, now: float, until: float) -> float:
    return _hold(state, rule, events, now, until)


@inline
def holds_rates(active: Active, coflows: int, rule: Rule) -> bool:
    """Whether the next rates will be held past the ends of some flows.

    A policy that gives whole links to a few flows would then leave those links idle.
    """
    return bool(rule.interval < 0 and active.start[coflows] >= rule.portions)


@hot
def _period(active: Active, coflows: int, rule: Rule, finishes: Floats) -> float:
    """How long the present rates hold, if nothing arrives."""
    sending = 0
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
    interval, allowed = rule.interval, int(active.start[coflows] / rule.portions)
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
                    batch.flow[used], batch.core[used] = (
                        traffic.number[flow],
                        max(src, dst) // ports,
                    )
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
            active.place[coflows] = active.place[c]
            coflows += 1
            active.start[coflows] = kept
    traffic.counts[SEGMENTS], state.coflows[0] = used, coflows
