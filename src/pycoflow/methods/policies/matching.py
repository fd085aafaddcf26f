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
The values cost O(coflows × links), and a matching one shortest path for each sending port.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import (
    ACTIVE,
    FLOWS,
    FULL,
    NO_LANE,
    USED,
    FlowState,
    Slots,
    add,
    least,
)
from pycoflow.engine.online.event_loop import Asks
from pycoflow.engine.online.holding import holds_rates
from pycoflow.engine.online.ranking import ranking_of
from pycoflow.engine.online.rates import take_all
from pycoflow.engine.online.service import Order, Service, Share, rank
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import helper, hot, kernel
from pycoflow.jit.repeated import with_fixed_types
from pycoflow.jit.sorting import sorted_by
from pycoflow.methods.policies.assignment import heaviest_matching
from pycoflow.methods.policies.rankings import bssi_keys, loads_of
from pycoflow.model.arrays import Floats, Ids, Ints, sum_by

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
_MANY_COFLOWS = 1000
"""With more active, only the first on each lane take part in a matching, and their order is renewed
only at an arrival or when half of them have completed. An event's cost then stops growing.
"""
_DEPTH = 64
"""How many coflows those are on each lane. They are chosen again after so many flows have ended."""


class _Values(NamedTuple):
    weight: Floats
    """Of each coflow."""
    key: Floats
    """Of each coflow, which gives their order."""
    worth: Floats
    """Of each flow."""
    capacity: Floats
    """Of each link."""
    hedge: float
    single_flows: bool
    """Whether every coflow is one flow."""


class Matching(Sharing):
    asks = Asks.ALWAYS

    def __init__(self, setup: Setup, keys: Floats | None = None) -> None:
        """With `keys`, the coflows keep that order, and BSSI is not used."""
        flows, graph = setup.demand.flows, setup.demand.graph
        if setup.interval is None and len(flows.duration) <= _MOST_EXACT_FLOWS:
            setup = setup._replace(interval=0.0)
        self._ranking = ranking = ranking_of(setup.problem)
        sends = np.sign(np.diff(flows.start)).astype(np.float64)
        # A job's weight is split evenly over its coflows that send.
        weight = ranking.weight / np.maximum(sum_by(ranking.unit, sends, len(ranking.weight)), 1)
        self._values = _Values(
            weight=weight[ranking.unit],
            key=np.zeros(len(sends)) if keys is None else keys.copy(),
            worth=np.zeros(len(flows.duration)),
            capacity=ranking.capacity,
            hedge=_HEDGE if graph.release.any() or len(graph.pred) else 0.0,
            single_flows=bool(len(flows.duration) == sends.sum()),
        )
        super().__init__(setup, Service(Share.GIVEN, key=self._values.key))
        self._matched = self.service
        self._in_order = self.service._replace(share=Share.GREEDY.value)
        self._match = with_fixed_types(_match)
        self._even = setup.demand.links.even
        self._reorders = keys is None and not self._values.single_flows
        self._arrived = self._reorder_at = 0
        self._refresh_at = 0.0
        self._by_rank = self._by_arrival = np.empty(0, np.int64)

    def decide(self) -> None:
        state = self.state
        arrived, coflows, flows = state.slots.counts[[USED, ACTIVE, FLOWS]].tolist()
        if arrived > self._arrived or flows <= self._refresh_at:
            self._refresh(arrived, coflows, flows)
        if not self._values.single_flows and holds_rates(self.rule, flows):
            self.service = self._in_order
            return
        self.service = self._matched
        worth, free = self._values.worth, state.room.free
        self._match(
            state.flows, state.slots, free, worth, self._by_arrival, self._by_rank, self._even
        )

    def _refresh(self, arrived: int, coflows: int, flows: int) -> None:
        state, values, path = self.state, self._values, self.setup.demand.flows.path
        many = coflows > _MANY_COFLOWS and not values.single_flows
        if self._reorders and (arrived > self._arrived or not many or coflows <= self._reorder_at):
            bssi_keys(state.flows, state.slots, path, self._ranking, values.key)
            self._reorder_at = coflows // 2
        lanes = len(state.room.free)
        depth = _DEPTH if many else 0
        self._by_rank = _value(state.flows, state.slots, state.order, path, values, lanes, depth)
        self._by_arrival = np.sort(self._by_rank)
        self._arrived = arrived
        if many:
            self._refresh_at = flows - _DEPTH
        else:
            self._refresh_at = flows if values.single_flows else flows * (1 - _STALE_SHARE)


network = Matching


@kernel
def _match(
    flows: FlowState,
    slots: Slots,
    free: Floats,
    worth: Floats,
    by_arrival: Ints,
    by_rank: Ints,
    even: bool,
) -> None:
    """Set the rates of the flows of these slots."""
    count = 0
    for c in by_arrival:
        count += slots.stop[c] - slots.start[c]
    flow, own = np.empty(count, np.uint32), np.empty(count)
    src, dst = np.empty(count, np.uint32), np.empty(count, np.uint32)
    count = 0
    for c in by_arrival:
        slots.served[c] = True
        for at in range(slots.start[c], slots.stop[c]):
            f = flow[count] = flows.listed[at]
            src[count], dst[count] = flows.lanes[f, 0], flows.lanes[f, 1]
            own[count] = worth[f] if even else -worth[f]
            count += 1
    for at in heaviest_matching(src, dst, own, len(free)) if even else sorted_by(own):
        rate = least(flows.lanes, free, flow[at])
        if rate >= FULL:
            flows.rate[flow[at]] = rate
            add(flows.lanes, free, flow[at], -rate)
    for c in by_rank:  # Flows of no worth still use what is left.
        take_all(flows, free, slots.start[c], slots.stop[c])


@kernel
def _value(
    flows: FlowState, slots: Slots, order: Order, path: Ids, values: _Values, lanes: int, depth: int
) -> Ints:
    """Set each flow's worth. Returns the slots in order: with a `depth`, those near the front."""
    active = slots.active[: slots.counts[ACTIVE]]
    if values.single_flows:
        _value_single_flows(flows, slots, values, np.zeros(lanes))
    for c in active:
        by_worth = depth > 0 and values.single_flows
        key = (
            -values.worth[flows.listed[slots.start[c]]] if by_worth else values.key[slots.coflow[c]]
        )
        order.key[c] = key
    rank(slots, order)
    if not values.single_flows:
        _value_flows(flows, slots, order.slot[: len(active)], path, values)
    chosen, count = np.empty(len(active), np.int64), 0
    ahead, last = (
        np.zeros(lanes if depth else 0, np.int64),
        np.zeros(lanes if depth else 0, np.int64),
    )
    for c in order.slot[: len(active)]:
        is_near = depth == 0
        for at in range(slots.start[c], slots.stop[c] if depth else 0):
            for lane in flows.lanes[flows.listed[at]]:
                if lane != NO_LANE and last[lane] != c + 1:
                    last[lane] = c + 1
                    ahead[lane] += 1
                    is_near |= ahead[lane] <= depth
        chosen[count] = c
        count += is_near
    return chosen[:count]


@helper
def _value_flows(flows: FlowState, slots: Slots, order: Ints, path: Ids, values: _Values) -> None:
    capacity, links = values.capacity, len(values.capacity)
    loads = loads_of(flows, slots, order, path, capacity)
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
            share[link] += values.hedge * (prefix[link] / largest) ** 2
            total += share[link]
        for link in range(links if total else 0):
            value[link] += values.weight[slots.coflow[c]] * share[link] / (total * capacity[link])
        for f in flows.listed[slots.start[c] : slots.stop[c]]:
            own = 0.0
            for link in path[f]:
                own += value[link] if link >= 0 else 0.0
            values.worth[f] = own * (1 + _TIE_BREAK / (1 + place))
        for e in range(loads.start[place], loads.start[place + 1]):
            prefix[loads.port[e]] -= loads.load[e]


@hot
def _value_single_flows(flows: FlowState, slots: Slots, values: _Values, queued: Floats) -> None:
    active, lanes = slots.active[: slots.counts[ACTIVE]], flows.lanes
    for c in active:
        for side in range(2):
            queued[lanes[flows.listed[slots.start[c]], side]] += values.weight[slots.coflow[c]]
    for c in active:
        f = flows.listed[slots.start[c]]
        urgency = (values.weight[slots.coflow[c]] / flows.left[f]) ** _SIZE_EXPONENT
        values.worth[f] = urgency * (queued[lanes[f, 0]] + queued[lanes[f, 1]])
