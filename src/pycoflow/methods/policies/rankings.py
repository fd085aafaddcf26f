"""Orders of the active coflows by the work that they have left."""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.ranking import Ranking, remaining_loads
from pycoflow.engine.online.rates import Active, LaneState
from pycoflow.jit import helper
from pycoflow.jit.sorting import sorted_by
from pycoflow.methods.orders.bssi import bssi_order
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.demand import Loads


@helper
def active_loads(active: Active, room: LaneState, coflows: int, ranking: Ranking) -> Loads:
    start, lanes = active.start[: coflows + 1], len(room.capacity) - 1
    return remaining_loads(
        start, active.src, active.dst, active.inner, active.left, ranking.capacity, lanes
    )


@helper
def by_bottleneck(loads: Loads) -> Ints:
    """Varys's order: the places of the coflows, from the least remaining bottleneck up."""
    bottleneck = np.zeros(len(loads.start) - 1)
    for c in range(len(bottleneck)):
        for e in range(loads.start[c], loads.start[c + 1]):
            bottleneck[c] = max(bottleneck[c], loads.load[e])
    return sorted_by(bottleneck)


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


@helper
def note_order(active: Active, order: Ints, key: Floats) -> None:
    """Keep an order of the active coflows, as a key for each."""
    for place, c in enumerate(order):
        key[active.coflow[c]] = place
