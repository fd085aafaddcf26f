"""Each node's cheapest way to complete, given a price for every link in every slot.

Let F(s) be the least that a node and its successors cost if it is ready at s: its weight times its
completion C, plus the price of what it sends between s and C, plus its successors' F at C. Nodes
are solved from the last to the first. F is bounded below by one line in each slot.

For s in slot i and C in slot j, the price is convex in (s, C), so its tangent plane at the widest
window bounds it from below. That plane comes from a heap of each item's cheapest slots, which is
updated as j grows. So the bound holds in continuous time. One s costs O(items × slots × log).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.bounds.prices.model import Items, Nodes
from pycoflow.jit import hot, inline, kernel
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints

_NEAR_SLOTS = 24
"""In a proof, F is computed in every slot this near to a node's last ready time, and less often
further away."""


class Market(NamedTuple):
    edges: Floats
    price: Floats
    """By slot and link, of one unit of the link's time."""
    share: Floats
    """For each arc, the part of its successor's cost that it carries. A node's add up to 1."""


class Response(NamedTuple):
    """What the nodes choose. Threads share it, since each writes only its own nodes."""

    ready: Floats
    done: Floats
    later: Floats
    """By a node's row and slot, its successors' cost at the slot's start and at its end."""


class Scratch(NamedTuple):
    usage: Floats
    """By slot and link, the time that is bought."""
    cost: Floats
    """By slot, F of the node in hand at the slot's start and at its end."""
    heap: Ints
    key: Floats
    """With `heap`, by item and slot: the slots in use, the dearest first."""
    size: Ints
    room: Floats
    """For each item, what the slots in its heap can carry."""
    paid: Floats


def scratch_for(items: Items, market: Market) -> Scratch:
    widest, slots = int(np.diff(items.start).max(initial=0)), len(market.price)
    heap, size = np.empty((widest, slots), np.int64), np.zeros(widest, np.int64)
    room, paid = np.zeros((2, widest))
    usage, cost, key = np.zeros_like(market.price), np.zeros((slots, 2)), np.empty((widest, slots))
    return Scratch(usage, cost, heap, key, size, room, paid)


@inline
def _slot_of(edges: Floats, time: float) -> int:
    low, high = 0, len(edges) - 2
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle - 1)
    return low


@inline
def _length(edges: Floats, slot: int, start: float) -> float:
    return float(edges[slot + 1] - max(edges[slot], start))


@inline
def _offer(
    items: Items,
    market: Market,
    scratch: Scratch,
    item: int,
    at: int,
    slot: int,
    start: float,
    end: float,
) -> float:
    """Let an item use one more slot, up to `end`. Returns the price of the dearest slot in use."""
    heap, key, edges, price = scratch.heap[at], scratch.key[at], market.edges, 0.0
    for hop in range(items.link.shape[1]):
        price += market.price[slot, items.link[item, hop]] * items.use[item, hop]
    key[slot] = -price
    size, room, amount, rate = (
        scratch.size[at],
        scratch.room[at],
        items.amount[item],
        items.rate[item],
    )
    if size and room >= amount and price >= -key[heap[0]]:
        return float(-key[heap[0]])
    added = rate * (end - max(edges[slot], start))
    push(heap, size, key, slot)
    size, room, paid = size + 1, room + added, scratch.paid[at] + added * price
    while size > 1:
        dearest = heap[0]
        carried = added if dearest == slot else rate * _length(edges, dearest, start)
        if room - carried < amount:
            break
        pop(heap, size, key)
        size, room, paid = size - 1, room - carried, paid + carried * key[dearest]
    scratch.size[at], scratch.room[at], scratch.paid[at] = size, room, paid
    return float(-key[heap[0]])


@hot
def _fill(
    items: Items, market: Market, scratch: Scratch, item: int, start: float, end: float
) -> float:
    """Put an item's cheapest slots in this window into the first heap, and return their price."""
    edges, marginal = market.edges, 0.0
    scratch.size[0], scratch.room[0], scratch.paid[0] = 0, 0.0, 0.0
    for slot in range(_slot_of(edges, start), _slot_of(edges, end) + 1):
        marginal = _offer(items, market, scratch, item, 0, slot, start, min(end, edges[slot + 1]))
    return float(scratch.paid[0] - (scratch.room[0] - items.amount[item]) * marginal)


@hot
def _cheapest(
    nodes: Nodes,
    items: Items,
    market: Market,
    later: Floats,
    scratch: Scratch,
    k: int,
    low: float,
    high: float,
    proving: bool,
) -> tuple[float, float, float]:
    """A line under F from `low` to `high`, within one slot, by its two ends; and the best C.

    Unless `proving`, only the value at `low` counts. It is the exact cost of the best C that is a
    slot's end or as early as possible. A tangent plane would hide prices that the node then pays,
    and those prices would rise without limit.
    """
    edges, first, count = market.edges, items.start[k], items.start[k + 1] - items.start[k]
    weight, row, own, opening = (
        nodes.weight[k],
        nodes.row[k],
        nodes.min_duration[k],
        _slot_of(edges, low),
    )
    for at in range(count):
        scratch.size[at], scratch.room[at], scratch.paid[at] = 0, 0.0, 0.0
    at_low = at_high = best = after = np.inf
    soonest_cost, soonest_price = np.inf, 0.0
    for slot in range(opening, len(edges) - 1):
        begin, end = edges[slot], edges[slot + 1]
        before = weight * begin + (later[row, slot, 0] if row >= 0 else 0.0)
        after = weight * end + (later[row, slot, 1] if row >= 0 else 0.0)
        if before >= max(at_low, at_high):  # Completing later costs more even at no price.
            break
        price = late_start = early_end = 0.0
        for at in range(count):
            item = first + at
            marginal = _offer(items, market, scratch, item, at, slot, low, end)
            price += scratch.paid[at] - (scratch.room[at] - items.amount[item]) * marginal
            late_start += items.rate[item] * max(marginal + scratch.key[at, opening], 0.0)
            early_end += items.rate[item] * max(marginal + scratch.key[at, slot], 0.0)
        if end < low + own * (1 - 1e-9):
            continue
        # The bound is linear in C, so C is the slot's end, its start, or as early as possible.
        saving = max((after - before) / (end - begin) - early_end, 0.0)
        tight = (low + high) / 2 + own > begin
        if tight and saving and not proving:
            soonest_cost = after - (after - before) * (end - low - own) / (end - begin)
            soonest_price = price + early_end * (end - low - own)
        saving *= proving
        first_done, last_done = (low + own, high + own) if tight else (begin, begin)
        cost = price + after - saving * (end - first_done)
        if cost < at_low:
            at_low, best = cost, first_done if saving else end
        at_high = min(
            at_high, price + after - saving * (end - last_done) + late_start * (high - low)
        )
    else:  # Past the last slot everything is free.
        at_high = min(at_high, after)
        if after < at_low:
            at_low, best = after, edges[-1]
    if soonest_cost + soonest_price < at_low:
        for item in range(first, first + count):
            soonest_cost += _fill(items, market, scratch, item, low, low + own)
        if soonest_cost < at_low:
            at_low, best = soonest_cost, low + own
    return at_low, at_high if proving else at_low, best


@hot
def _tabulate(
    nodes: Nodes,
    items: Items,
    market: Market,
    response: Response,
    scratch: Scratch,
    k: int,
    proving: bool,
) -> None:
    """Fill in the node's F. Unless `proving`, few slots are computed and the rest interpolated."""
    edges, cost, last = market.edges, scratch.cost, len(market.edges) - 2
    slot, usual, known = _slot_of(edges, nodes.head[k]), _slot_of(edges, response.ready[k]), -1
    while True:
        low = max(edges[slot], nodes.head[k])
        high = edges[slot + 1] if proving else low
        cost[slot, 0], cost[slot, 1], _ = _cheapest(
            nodes, items, market, response.later, scratch, k, low, high, proving
        )
        for between in range(known + 1 if known >= 0 else slot, slot):
            cost[between, 0] = cost[between, 1] = cost[known, 1]  # F never falls.
        if known >= 0 and not proving:
            since = max(edges[known], nodes.head[k])
            slope = (cost[slot, 0] - cost[known, 0]) / (low - since)
            for between in range(known, slot):
                cost[between, 1] = cost[between + 1, 0] = cost[known, 0] + slope * (
                    edges[between + 1] - since
                )
        if slot == last:
            return
        distance = abs(slot - usual)
        step = (
            1 + distance // _NEAR_SLOTS
            if proving
            else max(distance // 2 if slot < usual else 2 * distance, 1)
        )
        known, slot = slot, min(slot + step, last)


@inline
def _cost_at(edges: Floats, cost: Floats, head: float, slot: int, time: float) -> float:
    low = max(edges[slot], head)
    part = min(max((time - low) / (edges[slot + 1] - low), 0.0), 1.0)
    return float(cost[slot, 0] + part * (cost[slot, 1] - cost[slot, 0]))


@hot
def _pass_back(
    edges: Floats, cost: Floats, head: float, delay: float, share: float, later: Floats
) -> None:
    """Add a line under F(C + delay) to each slot of C in a predecessor's table."""
    last, slot = len(edges) - 2, _slot_of(edges, head)
    for own in range(last + 1):
        begin, end = edges[own] + delay, edges[own + 1] + delay
        while slot < last and edges[slot + 1] <= begin:
            slot += 1
        final = slot
        while final < last and edges[final + 1] < end:
            final += 1
        left, right = (
            _cost_at(edges, cost, head, slot, begin),
            _cost_at(edges, cost, head, final, end),
        )
        excess = 0.0
        for inner in range(slot, final + 1):  # F is linear between these corners.
            for side in range(2):
                corner = max(edges[inner + side], head)
                if begin < corner < end:
                    chord = left + (right - left) * (corner - begin) / (end - begin)
                    excess = max(excess, chord - cost[inner, side])
        later[own, 0] += share * (left - excess)
        later[own, 1] += share * (right - excess)


@hot
def _buy(items: Items, market: Market, scratch: Scratch, k: int, start: float, end: float) -> None:
    """Add to the usage the cheapest slots of the node's items in this window."""
    edges = market.edges
    for item in range(items.start[k], items.start[k + 1]):
        _fill(items, market, scratch, item, start, end)
        for place in range(scratch.size[0]):
            slot = scratch.heap[0, place]
            sent = items.rate[item] * (min(end, edges[slot + 1]) - max(start, edges[slot]))
            sent -= max(scratch.room[0] - items.amount[item], 0.0) if place == 0 else 0.0
            for hop in range(items.link.shape[1]):
                scratch.usage[slot, items.link[item, hop]] += sent * items.use[item, hop]


@kernel
def respond(
    nodes: Nodes,
    items: Items,
    market: Market,
    response: Response,
    scratch: Scratch,
    order: Ints,
    proving: bool,
) -> float:
    """The cost of these nodes, whose successors are among them or have been solved before.

    If `proving`, that is a lower bound. Otherwise it is an estimate, the nodes must include all
    their predecessors, and the usage is added up.
    """
    edges, later, total = market.edges, response.later, 0.0
    for place in range(len(order) - 1, -1, -1):
        k, head = order[place], nodes.head[order[place]]
        if nodes.pred_start[k] == nodes.pred_start[k + 1]:
            cost, _, done = _cheapest(nodes, items, market, later, scratch, k, head, head, proving)
            total += cost
            if not proving:
                response.ready[k], response.done[k] = head, done
            continue
        _tabulate(nodes, items, market, response, scratch, k, proving)
        for arc in range(nodes.pred_start[k], nodes.pred_start[k + 1]):
            table = later[nodes.row[nodes.pred[arc]]]
            _pass_back(edges, scratch.cost, head, nodes.delay[k], market.share[arc], table)
    for k in order[: 0 if proving else len(order)]:
        if nodes.pred_start[k] < nodes.pred_start[k + 1]:
            ready = 0.0
            for arc in range(nodes.pred_start[k], nodes.pred_start[k + 1]):
                freed = response.done[nodes.pred[arc]] + nodes.delay[k]
                ready += market.share[arc] * max(freed, nodes.head[k])
            response.ready[k] = ready = min(ready, edges[-1])
            response.done[k] = _cheapest(
                nodes, items, market, later, scratch, k, ready, ready, False
            )[2]
        if response.done[k] < edges[-1]:
            _buy(items, market, scratch, k, response.ready[k], response.done[k])
    return total
