"""Rates from an order of the coflows. Most policies are one `Service`, and need no code.

A service says how the active coflows are ranked, and how each uses what those before it leave.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FULL, FlowState, LaneState, Slots, add, least
from pycoflow.engine.online.max_min import Filling, fill
from pycoflow.engine.online.rates import (
    LaneLoads,
    backfill,
    drain_time,
    is_blocked,
    measure,
    pace,
    share_evenly,
    take_all,
)
from pycoflow.jit import hot, inline, merged
from pycoflow.jit.sorting import sort_by
from pycoflow.model.arrays import Floats, Ints

_MOST_MOVES = 8
"""For each coflow. A merge sort costs about as much as this many moves of an insertion sort."""
THRESHOLD_ROUNDING = 1 - 1e-9
"""A coflow that has sent this part of a threshold has reached it."""
UNLIMITED = 1 << 62
"""As a number of classes, this gives each coflow its own."""


class RankBy(IntEnum):
    """Ties go by arrival."""

    KEY = 0
    QUEUE = 1
    """The number of thresholds that a coflow has passed."""
    BOTTLENECK = 2
    """The time that a coflow would still need on an idle network."""


class Share(IntEnum):
    EVEN = 0
    """Each flow of a coflow takes an even share of its tightest lane, in one pass."""
    MADD = 1
    """A coflow gets the least rates that finish its flows together. Then all share the rest."""
    GREEDY = 2
    """A coflow's flows in turn take all they can. While rates are held past the ends of flows, that
    would leave links idle, so they then share by what they have left.
    """
    FAIR = 3
    """Max-min within each class. The first coflows have one each, and the rest have the last."""
    FAIR_BY_KEY = 4
    """Max-min among the coflows of each key."""
    SHORTEST_FLOW = 5
    """Flows take all they can from the shortest up, whatever their coflows."""
    GIVEN = 6
    """The policy sets the rates itself."""


class Service(NamedTuple):
    share: int
    rank_by: int = RankBy.KEY
    key: Floats = np.empty(0)
    """For each coflow. Without it, all keys are equal."""
    thresholds: Floats = np.empty(0)
    """What a coflow may have sent, in ascending order, at which it must be ranked again."""
    classes: int = UNLIMITED


class Order(NamedTuple):
    slot: Ints
    """The active slots from the first served to the last, as of the last ranking."""
    key: Floats
    """For each slot."""
    counts: Ints
    """One cell: how many slots that ranking had."""
    spare: Ints
    """Scratch for sorting, with two cells for each flow."""


def order_for(slots: int, flows: int) -> Order:
    spare = np.empty(2 * flows, np.int64)
    return Order(np.empty(slots, np.int64), np.zeros(slots), np.zeros(1, np.int64), spare)


@inline
def queue_of(thresholds: Floats, sent: float) -> int:
    queue = 0
    while queue < len(thresholds) and sent >= thresholds[queue] * THRESHOLD_ROUNDING:
        queue += 1
    return queue


@hot
def rank(slots: Slots, order: Order) -> None:
    """Sort the active slots by `order.key`, and then by arrival.

    The order changes little from one event to the next, so insertion sort repairs the last one in
    about linear time. If it turns out to change much, a merge sort takes over.
    """
    ranked, key, count = order.slot, order.key, slots.counts[ACTIVE]
    kept = 0
    for place in range(order.counts[0]):
        c = ranked[place]
        ranked[kept] = c
        kept += slots.stop[c] > slots.start[c]
    for place in range(kept, count):  # The newcomers are the last to have arrived.
        ranked[place] = slots.active[place]
    order.counts[0] = count
    moves = 0
    for place in range(1, count):
        c, at = ranked[place], place
        while at and (
            key[ranked[at - 1]] > key[c] or (key[ranked[at - 1]] == key[c] and ranked[at - 1] > c)
        ):
            ranked[at] = ranked[at - 1]
            at -= 1
        ranked[at] = c
        moves += place - at
        if moves > _MOST_MOVES * count:
            for at in range(count):
                ranked[at] = slots.active[at]
            sort_by(ranked[:count], key, order.spare)
            return


@merged
def serve(
    flows: FlowState,
    slots: Slots,
    room: LaneState,
    state: Filling,
    order: Order,
    loads: LaneLoads,
    service: Service,
    capacity: Floats,
    held: bool,
) -> None:
    """Set the rates, which are zero so far. `held` says whether they will outlast some flows."""
    count, share, hops = slots.counts[ACTIVE], service.share, flows.lanes.shape[1]
    measured = service.rank_by == RankBy.BOTTLENECK
    if share == Share.SHORTEST_FLOW:
        _serve_shortest_first(flows, slots, room.free, order.spare)
        return
    for c in slots.active[:count]:
        if service.rank_by == RankBy.QUEUE:
            order.key[c] = queue_of(service.thresholds, slots.sent[c])
        elif measured:
            measure(flows, room.load, loads, c, slots.start[c], slots.stop[c])
            order.key[c] = drain_time(loads, c, hops * slots.start[c], capacity, 0.0)
        elif len(service.key):
            order.key[c] = service.key[slots.coflow[c]]
    rank(slots, order)
    first = 0
    for place in range(count):
        c = order.slot[place]
        low, high = slots.start[c], slots.stop[c]
        if share == Share.EVEN:
            share_evenly(flows, slots, room, order.slot[place : place + 1])
        elif share == Share.MADD:
            if not measured:
                if is_blocked(flows, room.free, low, high):
                    continue
                measure(flows, room.load, loads, c, low, high)
            time = drain_time(loads, c, hops * low, room.free, FULL)
            if time < np.inf:
                pace(flows, room.free, loads, c, low, high, time)
                slots.served[c] = True
        elif share == Share.GREEDY and not held:
            slots.served[c] |= take_all(flows, room.free, low, high)
        elif place + 1 == count or _ends_class(order, service, place):
            fill(flows, slots, room, state, order.slot[first : place + 1], share == Share.GREEDY)
            first = place + 1
    if share == Share.MADD:
        backfill(flows, slots, room)


@inline
def _ends_class(order: Order, service: Service, place: int) -> bool:
    if service.share == Share.FAIR_BY_KEY:
        return bool(order.key[order.slot[place]] != order.key[order.slot[place + 1]])
    return place + 1 < service.classes


@hot
def _serve_shortest_first(flows: FlowState, slots: Slots, free: Floats, spare: Ints) -> None:
    count = 0
    for c in slots.active[: slots.counts[ACTIVE]]:
        slots.served[c] = True
        for at in range(slots.start[c], slots.stop[c]):
            spare[count] = flows.listed[at]
            count += 1
    sort_by(spare[:count], flows.left, spare[count:])
    for at in range(count):
        f = np.uint32(spare[at])
        rate = least(flows.lanes, free, f)  # type: ignore[arg-type]
        if rate >= FULL:
            flows.rate[f] = rate
            add(flows.lanes, free, f, -rate)  # type: ignore[arg-type]
