"""A network that list-schedules online, by keeping the greedy matching of the flows by priority.

Each lane keeps its flows in a linked list, sorted by key. When a lane falls free it offers itself
down that list. Offers are settled from the least key up, and one that preempts a flow frees a
further lane, so the matching is repaired exactly without being rebuilt.

The invariant is that every waiting flow has a lane that a flow of higher priority holds. An event
costs time in proportion to the flows that it scans, and not to all that are active.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.arrival import least_backlog
from pycoflow.engine.online.simulator import (
    FINISHED,
    SEGMENTS,
    Ranking,
    Setup,
    Traffic,
    complete_flow,
    hand_over,
    idle_traffic,
)
from pycoflow.jit import hot, inline, kernel
from pycoflow.jit.heap import IndexedHeap, drop, first_key, indexed_heap, put
from pycoflow.model.arrays import Floats, Ids, Ints, spans
from pycoflow.model.schedule import Segments

_ROOM = 1 << 20


class _State(NamedTuple):
    """Flow f has the list nodes 2f and 2f + 1, and each lane's list is a ring through its head."""

    traffic: Traffic
    batch: Segments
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


class Matching:
    def __init__(self, setup: Setup, ranking: Ranking | None) -> None:
        """With no `ranking`, the flow with the least left goes first. The fabric must be ideal."""
        self._setup, demand = setup, setup.demand
        self.traffic = traffic = idle_traffic(setup.problem, demand)
        self._flows = demand.flows
        self._ranking, self._active = ranking, np.empty(0, np.int64)
        flows, lanes = len(traffic.number), len(traffic.backlog)
        nodes = np.arange(2 * flows + lanes, dtype=np.int32)
        self._spare = Segments.empty(_ROOM + 4 * lanes)
        self._state = _State(
            traffic,
            Segments.empty(_ROOM + 4 * lanes),
            demand.flows.duration.copy(),
            demand.flows.duration.copy(),
            np.zeros(flows),
            nodes,
            nodes.copy(),
            np.full(lanes, -1, np.int32),
            nodes[2 * flows :].copy(),
            indexed_heap(lanes),
            indexed_heap(lanes),
            ranking is None,
        )

    def _pause(self, now: float) -> None:
        _pause(self._state, now, False)
        if self.traffic.counts[SEGMENTS] >= _ROOM:
            self.flush(now)

    def admit(self, coflows: Ints, now: float) -> None:
        state, problem = self._state, self._setup.problem
        if problem.cores > 1:
            self._pause(now)
            least_backlog(self._setup.demand, self.traffic, coflows, problem.splits)
        if self._ranking is None:
            flows = spans(self._flows.start, coflows)
            flows = flows[np.lexsort((flows, state.left[flows]))]
        else:
            self._pause(now)
            _pause(self._state, now, True)
            staying = self._active[self.traffic.unfinished[self._active] > 0]
            self._active = np.concatenate([staying, coflows])
            flows = spans(self._flows.start, self._ranking(self._active, state.left))
            flows = flows[state.left[flows] > 0]
            state.key[flows] = np.arange(len(flows))
        _add_to_lanes(self._state, flows, now)

    def advance(self, now: float, until: float) -> float:
        now = _advance(self._state, now, until)
        if self.traffic.counts[SEGMENTS] >= _ROOM:
            self._pause(now)
        return now

    def flush(self, now: float) -> None:
        hand_over(self._state.batch, self.traffic, self._setup)
        self._state, self._spare = self._state._replace(batch=self._spare), self._state.batch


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
        batch.flow[used], batch.core[used] = (
            traffic.number[flow],
            traffic.lanes[flow, 0] // traffic.num_links,
        )
        batch.start[used], batch.end[used], batch.share[used] = state.since[flow], now, 1.0
        traffic.counts[SEGMENTS] += 1
        state.left[flow], state.since[flow] = max(state.left[flow] - sent, 1e-300), now
        if state.shortest_first:
            state.key[flow] = state.left[flow]
        for side in range(2):
            traffic.backlog[traffic.lanes[flow, side]] -= sent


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
        competitor = state.holder[state.traffic.lanes[flow, 1 - (node & 1)]]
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
    drop(state.finishes, state.traffic.lanes[flow, 0])
    heads = 2 * len(state.left)
    for side in range(2):
        lane = state.traffic.lanes[flow, side]
        state.holder[lane] = -1
        if not finished:
            _link(state, 2 * flow + side, heads + lane)


@hot
def _settle(state: _State, now: float) -> None:
    lanes, heads = state.traffic.lanes, 2 * len(state.left)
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


@kernel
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


@kernel
def _add_to_lanes(state: _State, flows: Ints, now: float) -> None:
    """Merge flows, sorted by key, into their lanes' lists."""
    lanes, heads = state.traffic.lanes, 2 * len(state.left)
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


@kernel
def _advance(state: _State, now: float, until: float) -> float:
    traffic, finishes, heads = state.traffic, state.finishes, 2 * len(state.left)
    finished, freed = traffic.counts[FINISHED], np.empty(len(state.holder), np.int64)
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
            complete_flow(traffic, traffic.coflow[flow], now)
            freed[count], freed[count + 1] = traffic.lanes[flow, 0], traffic.lanes[flow, 1]
            count += 2
        for lane in freed[:count]:
            _offer(state, lane, heads + lane, now)
        _settle(state, now)
    return now
