"""A network that list-schedules online, by keeping the greedy matching of the flows by priority.

Each lane keeps its flows in a linked list, sorted by key. When a lane falls free it offers itself
down that list. Offers are settled from the least key up, and one that preempts a flow frees a
further lane, so the matching is repaired exactly without being rebuilt.

The invariant is that every waiting flow has a lane that a flow of higher priority holds. An event
costs time in proportion to the flows that it scans, and not to all that are active.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.arrival import Cores, cores_of, least_backlog
from pycoflow.engine.online.events import (
    Events,
    is_idle,
    next_arrival,
    release_finished,
    take_ready,
)
from pycoflow.engine.online.ranking import NO_RANKING, Ranking, remaining_loads
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.engine.online.traffic import FINISHED, SEGMENTS, Traffic, complete_flow
from pycoflow.jit import helper, hot, inline, specialised
from pycoflow.jit.heap import IndexedHeap, drop, first_key, indexed_heap, put
from pycoflow.jit.sorting import sort_by
from pycoflow.model.arrays import Floats, Ids, Ints, owners
from pycoflow.model.demand import Flows, Loads
from pycoflow.model.schedule import Segments

_ROOM = 1 << 20
"""Segments are handed over about this many at a time."""
_STEPS_AT_ONCE = 1 << 20
"""The event loop returns to Python after about this many flows were ranked or events handled."""


class _State(NamedTuple):
    """Flow f has the list nodes 2f and 2f + 1, and each lane's list is a ring through its head."""

    traffic: Traffic
    batch: Segments
    flow_number: Ids
    coflow: Ids
    lanes: Ids
    """Each flow's sending and receiving lane."""
    backlog: Floats
    left: Floats
    key: Floats
    """A flow's priority. For shortest-first, a running flow's is out of date: see `_holder_key`."""
    since: Floats
    following: Ids
    preceding: Ids
    holder: Ids
    """The flow that each lane is sending, or -1."""
    cursor: Ids
    offers: IndexedHeap
    finishes: IndexedHeap
    """The sending lanes of the running flows, by when those will finish."""
    shortest_first: bool
    splits: bool
    number: Floats
    """Each coflow's own number, as a key to sort by."""
    active: Ints
    """The coflows in the network at the last arrival, in order of arrival, and then their number.
    """


Rank = Callable[[Loads, Ints, Ranking], Ints]
"""A helper that orders the places of the active coflows, given their remaining loads."""
EventLoop = Callable[[_State, Ranking, Events, Flows, Cores, float], float]


def event_loop(rank: Rank) -> EventLoop:
    return specialised(_run, rank.__module__.rpartition(".")[2], _rank=rank)


class GreedyMatching(Network):
    def __init__(self, setup: Setup, loop: EventLoop, ranking: Ranking = NO_RANKING) -> None:
        """With no `ranking`, the flow with the least left goes first. The fabric must be ideal."""
        super().__init__(setup)
        self._loop = loop
        self._ranking = ranking
        self._segments = 0
        given, cores = setup.demand.flows, cores_of(setup.demand.links)
        flows, lanes, coflows = len(given.number), len(cores.capacity), len(given.start) - 1
        nodes = np.arange(2 * flows + lanes, dtype=np.int32)
        self._spare = Segments.empty(_ROOM + 4 * lanes)
        self._state = _State(
            traffic=self.traffic,
            batch=Segments.empty(_ROOM + 4 * lanes),
            flow_number=given.number,
            coflow=owners(given.start).astype(np.int32),
            lanes=given.path.copy(),
            backlog=cores.backlog,
            left=given.duration.copy(),
            key=given.duration.copy(),
            since=np.zeros(flows),
            following=nodes,
            preceding=nodes.copy(),
            holder=np.full(lanes, -1, np.int32),
            cursor=nodes[2 * flows :].copy(),
            offers=indexed_heap(lanes),
            finishes=indexed_heap(lanes),
            shortest_first=ranking is NO_RANKING,
            splits=setup.problem.splits,
            number=np.arange(coflows, dtype=np.float64),
            active=np.zeros(coflows + 1, np.int64),
        )
        self._cores = cores

    def run(self) -> None:
        flows = self.setup.demand.flows
        self.now = self._loop(self._state, self._ranking, self.events, flows, self._cores, self.now)
        if self.traffic.counts[SEGMENTS] >= _ROOM:
            self.flush()

    def flush(self) -> None:
        self._segments += int(self.traffic.counts[SEGMENTS])
        self.hand_over(self._state.batch)
        self._state, self._spare = self._state._replace(batch=self._spare), self._state.batch

    @property
    def exact(self) -> bool:
        return True

    @property
    def work(self) -> int:
        return self._segments


@inline
def _ahead(key: float, flow: int, other_key: float, other: int) -> bool:
    return key < other_key or (key == other_key and flow < other)


@inline
def _holder_key(state: _State, flow: int, now: float) -> float:
    return float(state.key[flow] - (now - state.since[flow]) * state.shortest_first)


@inline
def _unlink(state: _State, node: int) -> None:
    state.following[state.preceding[node]] = state.following[node]
    state.preceding[state.following[node]] = state.preceding[node]


@inline
def _link(state: _State, node: int, start: int) -> None:
    """Put a node in its place by key, searching on from `start`."""
    flow, after, heads = node >> 1, start, 2 * len(state.left)
    while state.following[after] < heads:
        other = state.following[after] >> 1
        if _ahead(state.key[flow], flow, state.key[other], other):
            break
        after = state.following[after]
    state.preceding[node], state.following[node] = after, state.following[after]
    state.preceding[state.following[after]] = state.following[after] = node


@hot
def _record(state: _State, flow: int, now: float) -> None:
    """End a running flow's segment here."""
    traffic, batch, sent = state.traffic, state.batch, now - state.since[flow]
    if sent > 0:
        used = traffic.counts[SEGMENTS]
        batch.flow[used] = state.flow_number[flow]
        batch.core[used] = traffic.core[flow]
        batch.start[used], batch.end[used], batch.share[used] = state.since[flow], now, 1.0
        traffic.counts[SEGMENTS] += 1
        state.left[flow], state.since[flow] = max(state.left[flow] - sent, 1e-300), now
        if state.shortest_first:
            state.key[flow] = state.left[flow]
        for side in range(2):
            state.backlog[state.lanes[flow, side]] -= sent


@hot
def _offer(state: _State, lane: int, node: int, now: float) -> None:
    """Queue the lane's first flow after `node` that no flow ahead of it keeps from running."""
    heads, mine = 2 * len(state.left), state.holder[lane]
    node = state.following[node]
    while node < heads:
        flow = node >> 1
        key = state.key[flow]
        if mine >= 0 and not _ahead(key, flow, _holder_key(state, mine, now), mine):
            break
        competitor = state.holder[state.lanes[flow, 1 - (node & 1)]]
        if competitor < 0 or _ahead(key, flow, _holder_key(state, competitor, now), competitor):
            state.cursor[lane] = node
            put(state.offers, lane, key, flow)
            return
        node = state.following[node]
    drop(state.offers, lane)


@hot
def _stop(state: _State, flow: int, now: float, finished: bool) -> None:
    """Take a flow off its lanes. Only waiting flows are listed, so a preempted one rejoins."""
    _record(state, flow, now)
    drop(state.finishes, state.lanes[flow, 0])
    heads = 2 * len(state.left)
    for side in range(2):
        lane = state.lanes[flow, side]
        state.holder[lane] = -1
        if not finished:
            _link(state, 2 * flow + side, heads + lane)


@hot
def _settle(state: _State, now: float) -> None:
    lanes, heads = state.lanes, 2 * len(state.left)
    while state.offers.size[0]:
        lane = state.offers.item[0]
        node = state.cursor[lane]
        flow, free = node >> 1, True
        for side in range(2):
            competitor = state.holder[lanes[flow, side]]
            if competitor >= 0 and not _ahead(
                state.key[flow], flow, _holder_key(state, competitor, now), competitor
            ):
                free = False
        if not free:
            _offer(state, lane, node, now)
            continue
        for side in range(2):
            competitor = state.holder[lanes[flow, side]]
            if competitor >= 0:
                _stop(state, competitor, now, False)
                _offer(state, lanes[competitor, 1 - side], heads + lanes[competitor, 1 - side], now)
        for side in range(2):
            _unlink(state, 2 * flow + side)
            state.holder[lanes[flow, side]] = flow
            drop(state.offers, lanes[flow, side])
        state.since[flow] = now
        # However small a flow is beside the clock's reading, it takes some time.
        put(state.finishes, lanes[flow, 0], max(now + state.left[flow], now * (1 + 2.3e-16)), flow)


@hot
def _pause(state: _State, now: float, clear: bool) -> None:
    """End every running segment here. To `clear` is also to empty every lane and its list."""
    for position in range(state.finishes.size[0]):
        _record(state, state.holder[state.finishes.item[position]], now)
    if clear:
        while state.finishes.size[0]:
            drop(state.finishes, state.finishes.item[0])
        for lane in range(len(state.holder)):
            head = 2 * len(state.left) + lane
            state.holder[lane], state.following[head], state.preceding[head] = -1, head, head


@hot
def _add_to_lanes(state: _State, flows: Ints, now: float) -> None:
    """Merge flows, sorted by key, into their lanes' lists."""
    lanes, heads = state.lanes, 2 * len(state.left)
    for flow in flows:
        for side in range(2):
            state.cursor[lanes[flow, side]] = heads + lanes[flow, side]
    for flow in flows:
        for side in range(2):
            _link(state, 2 * flow + side, state.cursor[lanes[flow, side]])
            state.cursor[lanes[flow, side]] = 2 * flow + side
    for flow in flows:
        for side in range(2):
            lane = lanes[flow, side]
            if state.cursor[lane] == 2 * flow + side and state.offers.position[lane] < 0:
                _offer(state, lane, heads + lane, now)
    _settle(state, now)


_rank: Rank


def _run(
    state: _State, ranking: Ranking, events: Events, given: Flows, cores: Cores, now: float
) -> float:
    traffic, steps, freed = state.traffic, 0, np.empty(len(state.holder), np.int64)
    while steps < _STEPS_AT_ONCE and traffic.counts[SEGMENTS] < _ROOM:
        now, count = take_ready(events, traffic, now)
        if is_idle(events):
            break
        if count:
            coflows = events.entering[:count]
            if len(cores.lane) > 1 or not state.shortest_first:
                _pause(state, now, not state.shortest_first)
            if len(cores.lane) > 1:
                _choose_cores(given, cores, coflows, state.splits, traffic.core, state.lanes)
            if state.shortest_first:  # Ties go to the lower flow, so coflows must come in order.
                sort_by(coflows, state.number, np.empty(count, np.int64))
            else:
                coflows = _active_with(state, coflows)
            start, flows = _unfinished_flows(state, given, coflows)
            if state.shortest_first:
                sort_by(flows, state.left, np.empty(len(flows), np.int64))
            else:
                loads = remaining_loads(
                    start[:-1], start[1:], flows, given.path, state.left, ranking.capacity
                )
                flows = _in_order(state, start, flows, _rank(loads, coflows, ranking))  # noqa: F821
            _add_to_lanes(state, flows, now)
            steps += len(flows)
        now = _advance(state, freed, now, next_arrival(events))
        release_finished(events, traffic)
        steps += 16
    if traffic.counts[SEGMENTS] >= _ROOM:
        _pause(state, now, False)  # A batch must end where the next begins.
    return now


@helper
def _active_with(state: _State, entering: Ints) -> Ints:
    active, count = state.active, 0
    for k in active[: active[-1]]:
        if state.traffic.unfinished[k]:
            active[count] = k
            count += 1
    for k in entering:
        active[count] = k
        count += 1
    active[-1] = count
    return active[:count]


@helper
def _unfinished_flows(state: _State, flows: Flows, coflows: Ints) -> tuple[Ints, Ints]:
    """Where each coflow's start, and the flows."""
    start = np.zeros(len(coflows) + 1, np.int64)
    for c, k in enumerate(coflows):
        start[c + 1] = start[c] + state.traffic.unfinished[k]
    found, count = np.empty(start[-1], np.int64), 0
    for k in coflows:
        for f in range(flows.start[k], flows.start[k + 1]):
            if state.left[f] > 0:
                found[count] = f
                count += 1
    return start, found


@hot
def _choose_cores(
    given: Flows, cores: Cores, coflows: Ints, splits: bool, core: Ids, lanes: Ids
) -> None:
    for k in coflows:
        low, high = given.start[k], given.start[k + 1]
        together = 1 if splits else high - low
        for first in range(low, high, together):
            least_backlog(cores, given, first, first + together, core)
        for f in range(low, high):
            for side in range(2):
                lanes[f, side] = cores.lane[core[f], given.path[f, side]]


@helper
def _in_order(state: _State, start: Ints, flows: Ints, order: Ints) -> Ints:
    """The flows, coflow by coflow in this order. Their places become their keys."""
    ordered, count = np.empty(len(flows), np.int64), 0
    for c in order:
        for at in range(start[c], start[c + 1]):
            ordered[count] = flows[at]
            state.key[flows[at]] = count
            count += 1
    return ordered


@hot
def _advance(state: _State, freed: Ints, now: float, until: float) -> float:
    traffic, finishes, heads = state.traffic, state.finishes, 2 * len(state.left)
    finished = traffic.counts[FINISHED]
    while traffic.counts[FINISHED] == finished and traffic.counts[SEGMENTS] < _ROOM:
        if first_key(finishes) > until:
            return until
        now, count = first_key(finishes), 0
        while finishes.size[0]:
            flow = state.holder[finishes.item[0]]
            if first_key(finishes) - now > min(1e-13 * now, 1e-9 * state.left[flow]):
                break
            _stop(state, flow, now, True)
            state.left[flow] = 0.0
            complete_flow(traffic, state.coflow[flow], now)
            freed[count], freed[count + 1] = state.lanes[flow, 0], state.lanes[flow, 1]
            count += 2
        for lane in freed[:count]:
            _offer(state, lane, heads + lane, now)
        _settle(state, now)
    return now
