"""Orders of the active coflows by the work that they have left."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FlowState, Slots
from pycoflow.engine.online.event_loop import Asks
from pycoflow.engine.online.ranking import Ranking, ranking_of, remaining_loads
from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import helper, kernel
from pycoflow.jit.sorting import sorted_by
from pycoflow.methods.orders.bssi import bssi_order
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Loads

SetKeys = Callable[[FlowState, Slots, Ids, Ranking, Floats], None]
"""From the active flows and their links, it sets the key of each active coflow."""


class RankedOnArrival(Sharing):
    """The active coflows are ranked anew at each arrival, and keep that order until the next."""

    asks = Asks.ON_ARRIVAL

    def __init__(self, setup: Setup, set_keys: SetKeys) -> None:
        super().__init__(setup, Service(Share.GREEDY, key=np.zeros(len(setup.demand.longest))))
        self._set_keys = set_keys
        self._ranking = ranking_of(setup.problem)

    def decide(self) -> None:
        flows, slots, path = self.state.flows, self.state.slots, self.setup.demand.flows.path
        self._set_keys(flows, slots, path, self._ranking, self.service.key)


@helper
def loads_of(flows: FlowState, slots: Slots, chosen: Ints, path: Ids, capacity: Floats) -> Loads:
    """What each of these slots has left on each link."""
    start, stop = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    for place, c in enumerate(chosen):
        start[place], stop[place] = slots.start[c], slots.stop[c]
    return remaining_loads(start, stop, flows.listed, path, flows.left, capacity)


@kernel
def bottleneck_keys(
    flows: FlowState, slots: Slots, path: Ids, ranking: Ranking, key: Floats
) -> None:
    """Varys's order: from the least remaining bottleneck up."""
    active = slots.active[: slots.counts[ACTIVE]]
    loads = loads_of(flows, slots, active, path, ranking.capacity)
    for place, c in enumerate(active):
        bottleneck = 0.0
        for e in range(loads.start[place], loads.start[place + 1]):
            bottleneck = max(bottleneck, loads.load[e])
        key[slots.coflow[c]] = bottleneck


@kernel
def bssi_keys(flows: FlowState, slots: Slots, path: Ids, ranking: Ranking, key: Floats) -> None:
    active = slots.active[: slots.counts[ACTIVE]]
    coflows = np.empty(len(active), np.int64)
    for place, c in enumerate(active):
        coflows[place] = slots.coflow[c]
    loads = loads_of(flows, slots, active, path, ranking.capacity)
    for turn, place in enumerate(by_bssi(loads, coflows, ranking)):
        key[coflows[place]] = turn


@helper
def by_bssi(loads: Loads, coflows: Ints, ranking: Ranking) -> Ints:
    """The places of the coflows in BSSI's order. If the objective counts jobs, it ranks those."""
    count, links = len(coflows), len(ranking.capacity)
    key, weight = np.empty(count), np.empty(count)
    for c in range(count):
        key[c] = ranking.unit[coflows[c]]
        weight[c] = ranking.weight[ranking.unit[coflows[c]]]
    if len(ranking.weight) == len(ranking.unit):
        return bssi_order(loads, links, weight)
    members = sorted_by(key)
    merged = Loads(np.zeros(count + 1, np.int64), loads.port.copy(), np.zeros(len(loads.port)), key)
    entry, unit = np.zeros(links, np.int64), np.empty(count, np.int64)
    units = used = 0
    for at, c in enumerate(members):
        units += at == 0 or key[c] != key[members[at - 1]]
        unit[c] = units - 1
        weight[units - 1] = ranking.weight[ranking.unit[coflows[c]]]
        for e in range(loads.start[c], loads.start[c + 1]):
            if entry[loads.port[e]] <= merged.start[units - 1]:  # Entries count from 1 here.
                merged.port[used] = loads.port[e]
                used += 1
                entry[loads.port[e]] = used
            merged.load[entry[loads.port[e]] - 1] += loads.load[e]
        merged.start[units] = used
    merged.start[count] = used
    place = np.empty(units)
    for at, ranked in enumerate(bssi_order(merged, links, weight[:units])):
        place[ranked] = at
    for c in range(count):
        key[c] = place[unit[c]]
    return sorted_by(key)
