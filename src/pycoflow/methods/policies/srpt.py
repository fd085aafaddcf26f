"""Shortest remaining processing time first, flow by flow, as in pFabric.

It ignores coflows. A flow waits only if a shorter one fills one of its links. On the paper's fabric
the greedy matching is repaired at each event; elsewhere each allocation sorts the active flows.
"""

from __future__ import annotations

from pycoflow.engine.online.greedy_matching import GreedyMatching
from pycoflow.engine.online.rates import (
    FULL,
    Active,
    LaneState,
    give,
    least,
)
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import helper
from pycoflow.jit.sorting import sorted_by
from pycoflow.methods.policies.sincronia import MATCHING_LOOP


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    for f in sorted_by(active.left[: active.start[coflows]]):
        rate = least(active, room.free, f)
        if rate >= FULL:
            give(active, room, f, rate)


_LOOP = event_loop(_allocate)


def network(setup: Setup) -> Network:
    return (
        GreedyMatching(setup, MATCHING_LOOP) if setup.demand.links.ideal else Sharing(setup, _LOOP)
    )
