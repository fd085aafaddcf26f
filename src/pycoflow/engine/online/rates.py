"""The steps from which sharing policies build their allocations.

Each takes the flows `listed[low:high]`, and is linear in their hops. It takes only from
`LaneState.free`, so no combination of steps can overload a link. `pace` is the MADD rule of Varys.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import (
    ACTIVE,
    FULL,
    NO_LANE,
    FlowState,
    Indices,
    LaneState,
    Slots,
    add,
    least,
)
from pycoflow.jit import hot, inline, merged
from pycoflow.model.arrays import Floats, Ints

_INTERLEAVED = 64
"""With fewer flows, taking them in turn is as fast."""


@inline
def _turns(low: int, high: int) -> tuple[np.uint64, np.uint64]:
    """How many turns `_position` needs for these flows, and the length of a quarter of them.

    Neighbouring flows often share a lane, and a sum on it must wait for the one before. Taking the
    four quarters of the flows side by side makes such a pass twice as fast.
    """
    quarter = (high - low) >> 2 if high - low >= _INTERLEAVED else 0
    return np.uint64(high - low), np.uint64(quarter)


@inline
def _position(low: int, quarter: np.uint64, turn: int) -> np.uint64:
    step, two, three = np.uint64(turn), np.uint64(2), np.uint64(3)
    if step >> two < quarter:
        step = (step & three) * quarter + (step >> two)
    return np.uint64(low) + step


class LaneLoads(NamedTuple):
    """What slot `c` had left on each of its lanes when it was last measured.

    Its entries start at `hops * slots.start[c]`, and end at `stop[c]`.
    """

    lane: Indices
    load: Floats
    stop: Ints


def lane_loads(slots: int, hops: int) -> LaneLoads:
    """For so many hops of all flows together."""
    return LaneLoads(np.empty(hops, np.uint32), np.empty(hops), np.zeros(slots, np.int64))


@inline
def _add_load(sums: Floats, listed: Indices, count: int, lane: int, work: float) -> int:
    if sums[lane] == 0:
        listed[count] = lane
        count += 1
    sums[lane] += work
    return count


@hot
def measure(flows: FlowState, sums: Floats, loads: LaneLoads, c: int, low: int, high: int) -> None:
    """Note the loads of slot `c`. `sums` is scratch for each lane, and zero between calls."""
    lanes, (turns, quarter) = flows.lanes, _turns(low, high)
    first = stop = low * lanes.shape[1]
    for turn in range(turns):
        f = flows.listed[_position(low, quarter, turn)]
        work = flows.left[f]
        stop = _add_load(sums, loads.lane, stop, lanes[f, 0], work)
        stop = _add_load(sums, loads.lane, stop, lanes[f, 1], work)
        for hop in range(2, lanes.shape[1]):
            if lanes[f, hop] == NO_LANE:
                break
            stop = _add_load(sums, loads.lane, stop, lanes[f, hop], work)
    for e in range(first, stop):
        loads.load[e] = sums[loads.lane[e]]
        sums[loads.lane[e]] = 0.0
    loads.stop[c] = stop


@hot
def drain_time(loads: LaneLoads, c: int, first: int, rates: Floats, floor: float) -> float:
    """The time that a measured slot needs at these rates, or infinity if one is below `floor`."""
    time = 0.0
    for e in range(first, loads.stop[c]):
        if rates[loads.lane[e]] < floor:
            return np.inf
        time = max(time, loads.load[e] / rates[loads.lane[e]])
    return time


@hot
def is_blocked(flows: FlowState, free: Floats, low: int, high: int) -> bool:
    """Whether any of these flows crosses a full lane."""
    for at in range(np.uint64(low), np.uint64(high)):
        if least(flows.lanes, free, flows.listed[at]) < FULL:
            return True
    return False


@hot
def pace(
    flows: FlowState, free: Floats, loads: LaneLoads, c: int, low: int, high: int, time: float
) -> None:
    """Give the flows of a measured slot the rates that finish all of them in this time."""
    scale = 1 / time
    for at in range(np.uint64(low), np.uint64(high)):
        flows.rate[flows.listed[at]] = flows.left[flows.listed[at]] * scale
    for e in range(low * flows.lanes.shape[1], loads.stop[c]):
        free[loads.lane[e]] -= loads.load[e] * scale


@inline
def _add_user(users: Ints, touched: Ints, count: int, lane: int) -> int:
    if users[lane] == 0:
        touched[count] = lane
        count += 1
    users[lane] += 1
    return count


@hot
def count_users(flows: FlowState, slots: Slots, room: LaneState, chosen: Ints) -> int:
    """Count on each lane the flows of these slots that have room on their whole path.

    It marks their slots as served, lists the lanes in `room.touched`, and returns their number.
    """
    lanes, count = flows.lanes, 0
    for c in chosen:
        for at in range(np.uint64(slots.start[c]), np.uint64(slots.stop[c])):
            f = flows.listed[at]
            if least(lanes, room.free, f) < FULL:
                continue
            count = _add_user(room.users, room.touched, count, lanes[f, 0])
            count = _add_user(room.users, room.touched, count, lanes[f, 1])
            for hop in range(2, lanes.shape[1]):
                if lanes[f, hop] == NO_LANE:
                    break
                count = _add_user(room.users, room.touched, count, lanes[f, hop])
        slots.served[c] |= count > 0
    return count


@hot
def take_all(flows: FlowState, free: Floats, low: int, high: int) -> bool:
    """Hand out all that is left, flow by flow. Returns whether there was any."""
    given = False
    for at in range(np.uint64(low), np.uint64(high)):
        f = flows.listed[at]
        more = least(flows.lanes, free, f)
        if more >= FULL:
            flows.rate[f] += more
            add(flows.lanes, free, f, -more)
            given = True
    return given


@hot
def share_evenly(flows: FlowState, slots: Slots, room: LaneState, chosen: Ints) -> bool:
    """Give each flow of these slots an even share of its tightest lane.

    Returns whether any had room.
    """
    touched, share = count_users(flows, slots, room, chosen), room.load
    if touched == 0:
        return False
    for t in range(touched):
        share[room.touched[t]] = room.free[room.touched[t]] / room.users[room.touched[t]]
    for c in chosen:
        low = slots.start[c]
        turns, quarter = _turns(low, slots.stop[c])
        for turn in range(turns):
            f = flows.listed[_position(low, quarter, turn)]
            more = least(flows.lanes, share, f)
            if more > 0:
                flows.rate[f] += more
                add(flows.lanes, room.free, f, -more)
    for t in range(touched):
        share[room.touched[t]] = 0.0
        room.users[room.touched[t]] = 0
    return True


@merged
def backfill(flows: FlowState, slots: Slots, room: LaneState) -> None:
    """What is left is shared evenly by all flows that can use it, and then in order of arrival."""
    active = slots.active[: slots.counts[ACTIVE]]
    if share_evenly(flows, slots, room, active):
        for c in active:
            if slots.served[c]:
                take_all(flows, room.free, slots.start[c], slots.stop[c])
