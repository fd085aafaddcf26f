"""The steps from which sharing policies build their allocations.

Each takes the flows `listed[low:high]`, and is linear in their hops. It takes only from
`LaneState.free`, so no combination of steps can overload a link. `pace` is the MADD rule of Varys.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.active import (
    ACTIVE,
    FULL,
    NO_LANE,
    FlowState,
    LaneState,
    Slots,
    add,
    least,
)
from pycoflow.jit import hot, inline
from pycoflow.model.arrays import Floats, Ints


@inline
def _count(room: LaneState, touched: int, lane: int, work: float) -> int:
    if room.users[lane] == 0:
        room.touched[touched] = lane
        touched += 1
    room.users[lane] += 1
    room.load[lane] += work
    return touched


@hot
def gather(
    flows: FlowState, room: LaneState, low: int, high: int, touched: int, if_free: bool
) -> int:
    """Add to each lane the load and number of these flows, or only of those with a free path.

    So many lanes are in `room.touched` already. Returns how many are then.
    """
    lanes = flows.lanes
    for at in range(np.uint64(low), np.uint64(high)):
        f = flows.listed[at]
        if if_free and least(lanes, room.free, f) < FULL:
            continue
        touched = _count(room, touched, lanes[f, 0], flows.left[f])
        touched = _count(room, touched, lanes[f, 1], flows.left[f])
        for hop in range(2, lanes.shape[1]):
            if lanes[f, hop] == NO_LANE:
                break
            touched = _count(room, touched, lanes[f, hop], flows.left[f])
    return touched


@hot
def clear(room: LaneState, touched: int) -> None:
    for t in range(touched):
        room.load[room.touched[t]] = 0.0
        room.users[room.touched[t]] = 0


@hot
def drain_time(flows: FlowState, room: LaneState, low: int, high: int, rates: Floats) -> float:
    """The time that these flows need if their lanes have these rates for them."""
    if high - low == 1:
        f = flows.listed[low]
        return float(flows.left[f] / least(flows.lanes, rates, f))
    touched, time = gather(flows, room, low, high, 0, False), 0.0
    for t in range(touched):
        time = max(time, room.load[room.touched[t]] / rates[room.touched[t]])
    clear(room, touched)
    return time


@hot
def is_blocked(flows: FlowState, free: Floats, low: int, high: int) -> bool:
    """Whether any of these flows crosses a full lane."""
    for at in range(np.uint64(low), np.uint64(high)):
        if least(flows.lanes, free, flows.listed[at]) < FULL:
            return True
    return False


@hot
def pace(flows: FlowState, free: Floats, low: int, high: int, time: float) -> None:
    """Give these flows the rates that finish all of them in this time."""
    scale = 1 / time
    for at in range(np.uint64(low), np.uint64(high)):
        f = flows.listed[at]
        rate = flows.left[f] * scale
        flows.rate[f] += rate
        add(flows.lanes, free, f, -rate)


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
    touched, share = 0, room.load
    for c in chosen:
        touched = gather(flows, room, slots.start[c], slots.stop[c], touched, True)
        slots.served[c] |= touched > 0
    if touched == 0:
        return False
    for t in range(touched):
        share[room.touched[t]] = room.free[room.touched[t]] / room.users[room.touched[t]]
    for c in chosen:
        for at in range(np.uint64(slots.start[c]), np.uint64(slots.stop[c])):
            f = flows.listed[at]
            more = least(flows.lanes, share, f)
            if more > 0:
                flows.rate[f] += more
                add(flows.lanes, room.free, f, -more)
    clear(room, touched)
    return True


@inline
def backfill(flows: FlowState, slots: Slots, room: LaneState) -> None:
    """What is left is shared evenly by all flows that can use it, and then in order of arrival."""
    active = slots.active[: slots.counts[ACTIVE]]
    if share_evenly(flows, slots, room, active):
        for c in active:
            if slots.served[c]:
                take_all(flows, room.free, slots.start[c], slots.stop[c])
