"""Online weighted matching: at each event, send the set of flows that is worth most.

List scheduling serves flows strictly in order, so it can leave a bottleneck port idle. This policy
instead gives every link a value, and runs a maximum-weight matching.

1. Order the active coflows by BSSI on their remaining work.
2. A coflow's prefix load on a link is its own load plus that of all coflows ahead of it. The
   largest prefix load estimates when it will complete.
3. Split the coflow's weight over the links whose prefix loads are near that largest one.
4. A link's value for a coflow is what it got from that coflow and from all behind it: the weight
   that completes sooner if the link sends now.
5. A flow is worth the sum of its links' values.

If every coflow is a single flow, a flow is instead worth more the shorter it is and the more flows
wait at its ports. Where links differ in rate, flows take all that they can in order of their worth.
An event costs O(coflows × links), and one shortest path for each sending port.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.ranking import ranking_of
from pycoflow.engine.online.rates import FULL, Active, LaneState, give, least, ranked, take_all
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop, holds_rates
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import helper
from pycoflow.jit.sorting import sorted_by
from pycoflow.methods.policies.assignment import heaviest_matching
from pycoflow.methods.policies.rankings import active_loads, by_bssi, note_order
from pycoflow.methods.policies.sincronia import serve_in_order
from pycoflow.model.arrays import Floats, Ints, sum_by
from pycoflow.model.demand import Loads

_WIDTH = 0.025
"""A link whose prefix load is this share below the largest gets 1/e as much of the weight."""
_NEGLIGIBLE = 10.0
"""A link that is this many times as far below gets none of it."""
_HEDGE = 0.005
"""While coflows may still arrive, any link may become the bottleneck. Each gets up to this share
more, by the square of its prefix load.
"""
_TIE_BREAK = 1e-4
"""Of flows on links of equal value, that of the earlier coflow is worth up to this share more."""
_SIZE_EXPONENT = 0.25
"""How strongly short single flows are preferred, against keeping busy ports at work."""
_MOST_EXACT_FLOWS = 50_000
"""Up to this many flows, every flow's end is an event. With more, rates are held, as for other
policies. A matching would then idle, so while many flows are active the coflows are served in
order.
"""
_STALE_SHARE = 0.004
"""The flows' worth is computed again once this share of the active flows has ended."""

# `Rule.numbers` holds these cells, each coflow's key and weight, and each flow's worth.
_EVEN, _SINGLE_FLOWS, _REORDERS, _HEDGING, _REFRESH_AT, _KEYS = range(6)


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    cells, count, flows = rule.numbers, len(rule.ranking.unit), active.start[coflows]
    key, weight, worth = cells[_KEYS:], cells[_KEYS + count :], cells[_KEYS + 2 * count :]
    if cells[_SINGLE_FLOWS]:
        _value_single_flows(active, room, coflows, weight, worth)
    elif rule.arrived[0] or flows <= cells[_REFRESH_AT]:
        loads = active_loads(active, room, coflows, rule.ranking)
        if cells[_REORDERS]:
            note_order(active, by_bssi(loads, active.coflow[:coflows], rule.ranking), key)
        order, capacity = ranked(active, coflows, key), rule.ranking.capacity
        _value_flows(active, loads, order, capacity, weight, worth, cells[_HEDGING])
        cells[_REFRESH_AT] = flows * (1 - _STALE_SHARE)
    if holds_rates(active, coflows, rule) and not cells[_SINGLE_FLOWS]:
        serve_in_order(active, room, ranked(active, coflows, key), rule)
        return
    own = np.empty(flows)
    for f in range(flows):
        own[f] = worth[active.flow[f]] * (1 if cells[_EVEN] else -1)
    if cells[_EVEN]:
        for f in heaviest_matching(active.src[:flows], active.dst[:flows], own, len(room.free)):
            give(active, room, f, least(active, room.free, f))
    else:
        for f in sorted_by(own):
            if least(active, room.free, f) >= FULL:
                give(active, room, f, least(active, room.free, f))
    for c in ranked(active, coflows, key):  # Flows of no worth still use what is left.
        take_all(active, room, active.start[c], active.start[c + 1])


@helper
def _value_flows(
    active: Active,
    loads: Loads,
    order: Ints,
    capacity: Floats,
    weight: Floats,
    worth: Floats,
    hedge: float,
) -> None:
    links = len(capacity)
    prefix, value, share = np.zeros(links), np.zeros(links), np.zeros(links)
    for e in range(loads.start[-1]):
        prefix[loads.port[e]] += loads.load[e]
    for place in range(len(order) - 1, -1, -1):
        c, largest, total = order[place], 1e-300, 0.0
        for link in range(links):
            largest = max(largest, prefix[link])
        for link in range(links):
            below = (largest - prefix[link]) / (_WIDTH * largest)
            share[link] = np.exp(-below) if below < _NEGLIGIBLE else 0.0
            share[link] += hedge * (prefix[link] / largest) ** 2
            total += share[link]
        for link in range(links if total else 0):
            value[link] += weight[active.coflow[c]] * share[link] / (total * capacity[link])
        for f in range(active.start[c], active.start[c + 1]):
            own = value[active.src[f] % links] + value[active.dst[f] % links]
            for hop in range(active.inner.shape[1]):
                if active.inner[f, hop] // links == active.src[f] // links:
                    own += value[active.inner[f, hop] % links]
            worth[active.flow[f]] = own * (1 + _TIE_BREAK / (1 + place))
        for e in range(loads.start[c], loads.start[c + 1]):
            prefix[loads.port[e]] -= loads.load[e]


@helper
def _value_single_flows(
    active: Active, room: LaneState, coflows: int, weight: Floats, worth: Floats
) -> None:
    queued = np.zeros(len(room.free))
    for f in range(coflows):
        queued[active.src[f]] += weight[active.coflow[f]]
        queued[active.dst[f]] += weight[active.coflow[f]]
    for f in range(coflows):
        urgency = (weight[active.coflow[f]] / active.left[f]) ** _SIZE_EXPONENT
        worth[active.flow[f]] = urgency * (queued[active.src[f]] + queued[active.dst[f]])


_LOOP = event_loop(_allocate)


def network(setup: Setup, keys: Floats | None = None) -> Network:
    """With `keys`, the coflows keep that order, and BSSI is not used."""
    problem, flows, ranking = setup.problem, setup.demand.flows, ranking_of(setup.problem)
    count = len(ranking.unit)
    sends = np.sign(np.diff(flows.start)).astype(np.float64)
    # A job's weight is split evenly over its coflows that send.
    weight = ranking.weight / np.maximum(sum_by(ranking.unit, sends, len(ranking.weight)), 1)
    graph = setup.demand.graph
    hedge = _HEDGE if graph.release.any() or len(graph.pred) else 0.0
    cells = [problem.links.even, len(flows.duration) == sends.sum(), keys is None, hedge, 0]
    keys = np.zeros(count) if keys is None else keys
    numbers = np.concatenate([cells, keys, weight[ranking.unit], np.zeros(len(flows.duration))])
    if setup.interval is None and len(flows.duration) <= _MOST_EXACT_FLOWS:
        setup = setup._replace(interval=0.0)
    return Sharing(setup, _LOOP, numbers=numbers, ranking=ranking)
