"""Max-min fair rates by progressive filling (Bertsekas and Gallager).

The lane with the least fair share fixes the rates of its flows at that share, which is its level,
and so on. A flow whose rate is still to be fixed has rate zero. `fill` does this for some coflows,
out of what is free.

`refill` instead keeps the fair rates of all flows, and solves again only what an event can reach.
Rates are max-min fair exactly if each flow is at the level of a full lane on which no flow is
faster. So where a flow starts, ends or loses its rate, the flows at the level of its lanes lose
theirs. A slower flow keeps its rate, unless the lane's new level turns out to be below it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import (
    FULL,
    NO_LANE,
    FlowState,
    Indices,
    LaneState,
    Slots,
    least,
)
from pycoflow.engine.online.rates import count_users
from pycoflow.jit import hot, inline, merged
from pycoflow.jit.heap import IndexedHeap, drop, indexed_heap, put
from pycoflow.model.arrays import Flags, Floats, Ints

_TIE = 1 + 1e-12
"""Rates within this factor are equal."""
_OVERLOAD = 1e-12
"""A lane that is over its capacity by less is so only by rounding."""
_FIRST_ROOM = 4
"""The least room for a lane's list, in flows."""


class Members(NamedTuple):
    """The flows of lane `l` are `flow[start[l]:stop[l]]`."""

    flow: Indices
    start: Ints
    stop: Ints


class Levels(NamedTuple):
    """What `refill` keeps for each lane."""

    level: Floats
    """Infinite, unless the lane fixed some rates that still hold."""
    reached: Flags
    """Whether it is in `LaneState.touched`."""
    end: Ints
    """Where the room for its members ends. A last cell says how much room all lanes have taken."""


class Filling(NamedTuple):
    members: Members
    levels: Levels
    shares: IndexedHeap
    """The lanes with rates to fix, each by a lower bound on its level."""


def filling(hops: int, lanes: int, kept: bool) -> Filling:
    """For so many hops of all flows together, and for `refill` if `kept`."""
    # A list doubles only if it is over half full, so all its sizes add up to under 8 for each flow.
    room = 8 * hops + _FIRST_ROOM * lanes if kept else hops
    start, stop = np.zeros((2, lanes), np.int64)
    levels = Levels(
        np.full(lanes, np.inf), np.zeros(lanes, np.bool_), np.zeros(lanes + 1, np.int64)
    )
    return Filling(Members(np.empty(room, np.uint32), start, stop), levels, indexed_heap(lanes))


@merged
def fill(
    flows: FlowState, slots: Slots, room: LaneState, state: Filling, chosen: Ints, weighted: bool
) -> None:
    """Fair rates for the flows of these slots, which have none yet.

    If `weighted`, a flow's weight is what it has left, so that flows tend to end together.
    """
    touched = _list_members(flows, slots, room, state.members, chosen)
    for t in range(touched):
        lane = room.touched[t]
        put(state.shares, lane, 0.0 if weighted else room.free[lane] / room.users[lane], lane)
    if touched:
        _fix_rates(flows, room, state.members, state.levels.level, state.shares, weighted, np.inf)


@hot
def _list_members(
    flows: FlowState, slots: Slots, room: LaneState, members: Members, chosen: Ints
) -> int:
    """List by lane the flows that have a free path. Returns how many lanes they touch."""
    touched, used = count_users(flows, slots, room, chosen), 0
    if touched == 0:
        return 0
    for t in range(touched):
        lane = room.touched[t]
        members.start[lane] = members.stop[lane] = used
        used += room.users[lane]
    for c in chosen:
        for at in range(np.uint64(slots.start[c]), np.uint64(slots.stop[c])):
            f = flows.listed[at]
            if least(flows.lanes, room.free, f) < FULL:
                continue
            for hop in range(flows.lanes.shape[1]):
                own = flows.lanes[f, hop]
                if own == NO_LANE:
                    break
                members.flow[np.uint64(members.stop[own])] = f
                members.stop[own] += 1
    return touched


@hot
def _fix_rates(
    flows: FlowState,
    room: LaneState,
    members: Members,
    level: Floats,
    shares: IndexedHeap,
    weighted: bool,
    highest: float,
) -> tuple[int, float]:
    """Fix rates from the lowest level up, until all are fixed or a lane has a flow above its level.

    Returns that lane or -1, and the highest level so far, which was `highest` at first. Only a flow
    above that counts, so that rounding cannot undo a rate that was just fixed.
    """
    lanes, rate, free, users = flows.lanes, flows.rate, room.free, room.users
    while shares.size[0]:
        lane = shares.item[0]
        # A lane whose flows were all fixed elsewhere may still need its faster flows to come down.
        if users[lane] == 0 and (highest == np.inf or free[lane] > -_OVERLOAD):
            drop(shares, lane)
            continue
        low, high = np.uint64(members.start[lane]), np.uint64(members.stop[lane])
        share, faster = max(free[lane], 0.0) / max(users[lane], 1), 0
        if weighted:
            load = 0.0
            for at in range(low, high):
                f = members.flow[at]
                load += flows.left[f] if rate[f] == 0 else 0.0
            share = max(free[lane], 0.0) / load
        # Faster flows must come down to the level, which raises it. This is Newton's method.
        while highest < np.inf and share <= shares.key[lane] * _TIE:
            count, taken, above = 0, 0.0, max(share, highest) * _TIE
            for at in range(low, high):
                if rate[members.flow[at]] > above:
                    count += 1
                    taken += rate[members.flow[at]]
            if count == 0 or 0 < faster <= count:
                faster = count
                break
            share, faster = (free[lane] + taken) / (users[lane] + count), count
        if share > shares.key[lane] * _TIE:  # Shares only grow, so a stale one queues again.
            put(shares, lane, share, lane)
            continue
        if faster:
            level[lane] = max(share, highest) * _TIE
            return lane, highest
        level[lane] = share if users[lane] else np.inf
        highest = max(highest, share)
        drop(shares, lane)
        for at in range(low, high):
            f = members.flow[at]
            if rate[f] == 0:
                given = rate[f] = max(share * flows.left[f] if weighted else share, 1e-300)
                for hop in range(lanes.shape[1]):
                    if lanes[f, hop] == NO_LANE:
                        break
                    free[lanes[f, hop]] -= given
                    users[lanes[f, hop]] -= 1
    return -1, highest


@merged
def refill(
    flows: FlowState,
    room: LaneState,
    state: Filling,
    capacity: Floats,
    ended: Indices,
    started: Indices,
) -> None:
    """Make the rates of all flows fair again, after these have ended and started."""
    members, levels = state.members, state.levels
    reached = _note_events(flows, room, members, levels, ended, started)
    highest = 0.0
    while reached:
        for t in range(_take_rates_back(flows, room, members, levels, capacity, reached)):
            lane = room.touched[t]
            levels.reached[lane] = False
            if room.users[lane]:
                put(state.shares, lane, max(room.free[lane], 0.0) / room.users[lane], lane)
        lane, highest = _fix_rates(flows, room, members, levels.level, state.shares, False, highest)
        reached = _reach(room.touched, levels.reached, 0, lane) if lane >= 0 else 0


@inline
def _reach(touched: Ints, reached: Flags, count: int, lane: int) -> int:
    if not reached[lane]:
        reached[lane] = True
        touched[count] = lane
        count += 1
    return count


@hot
def _note_events(
    flows: FlowState,
    room: LaneState,
    members: Members,
    levels: Levels,
    ended: Indices,
    started: Indices,
) -> int:
    """List the lanes of these flows in `room.touched`. Returns their number.

    A flow that has ended gets a negative rate, and leaves a lane's list when that is next read.
    """
    count = 0
    for f in ended:
        for hop in range(flows.lanes.shape[1]):
            lane = flows.lanes[f, hop]
            if lane == NO_LANE:
                break
            room.free[lane] += flows.rate[f]
            count = _reach(room.touched, levels.reached, count, lane)
        flows.rate[f] = -1.0
    for f in started:
        for hop in range(flows.lanes.shape[1]):
            lane = flows.lanes[f, hop]
            if lane == NO_LANE:
                break
            if members.stop[lane] == levels.end[lane]:
                _make_room(members, levels.end, flows.rate, lane)
            members.flow[members.stop[lane]] = f
            members.stop[lane] += 1
            room.users[lane] += 1
            count = _reach(room.touched, levels.reached, count, lane)
    return count


@inline
def _make_room(members: Members, end: Ints, rate: Floats, lane: int) -> None:
    """Drop the ended flows of a full list. If it stays over half full, double its room."""
    low, high, alive = members.start[lane], members.stop[lane], 0
    for at in range(low, high):
        alive += rate[members.flow[at]] >= 0
    if high == low or 2 * alive > high - low:
        members.start[lane] = end[-1]
        end[-1] += max(2 * (high - low), _FIRST_ROOM)
        end[lane] = end[-1]
    kept = members.start[lane]
    for at in range(low, high):
        members.flow[kept] = members.flow[at]
        kept += rate[members.flow[at]] >= 0
    members.stop[lane] = kept


@hot
def _take_rates_back(
    flows: FlowState,
    room: LaneState,
    members: Members,
    levels: Levels,
    capacity: Floats,
    count: int,
) -> int:
    """From so many lanes in `room.touched` on, take back the rates at each reached lane's level.

    Returns how many lanes are reached in the end.
    """
    lanes, rate, turn = flows.lanes, flows.rate, 0
    while turn < count:
        lane = room.touched[turn]
        level = levels.level[lane]
        turn += 1
        if level == np.inf:
            continue
        kept, taken = np.uint64(members.start[lane]), 0.0
        for at in range(np.uint64(members.start[lane]), np.uint64(members.stop[lane])):
            f = members.flow[at]
            own = rate[f]
            if own < 0:
                continue
            members.flow[kept] = f
            kept += np.uint64(1)
            if own < level:
                taken += own
                continue
            rate[f] = 0.0
            for hop in range(lanes.shape[1]):
                if lanes[f, hop] == NO_LANE:
                    break
                room.free[lanes[f, hop]] += own
                room.users[lanes[f, hop]] += 1
                count = _reach(room.touched, levels.reached, count, lanes[f, hop])
        members.stop[lane] = kept
        levels.level[lane] = np.inf
        room.free[lane] = capacity[lane] - taken  # Rounding errors must not add up.
    return count
