"""Varys (Chowdhury, Zhong and Stoica, SIGCOMM 2014): the smallest remaining bottleneck first.

Each coflow in turn gets the least rates that finish its flows together. What is left is then shared
out, so that no link idles while a flow could use it. An allocation costs a sort of the active
coflows and a few passes over their flows.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    drain_time,
    is_blocked,
    pace,
    reordered_by,
    share_evenly,
    take_all,
)
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import helper, hot
from pycoflow.model.arrays import Ints

_MANY_FLOWS = 5000


@hot
def pace_in_order(active: Active, room: LaneState, order: Ints) -> None:
    """Each coflow in turn gets the least rates that finish its flows together (MADD)."""
    for c in order:
        if not is_blocked(active, room, c):
            pace(active, room, c, drain_time(active, room, c, room.free))


@hot
def backfill(active: Active, room: LaneState, coflows: int) -> None:
    """What is left is shared evenly by all flows that can use it, and then in order of arrival."""
    if share_evenly(active, room, active.start[0], active.start[coflows]):
        take_all(active, room, active.start[0], active.start[coflows])


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    bottleneck = np.empty(coflows)
    for c in range(coflows):
        bottleneck[c] = drain_time(active, room, c, room.capacity)
    pace_in_order(active, room, reordered_by(active, bottleneck))
    backfill(active, room, coflows)


LOOP = event_loop(_allocate)


def network(setup: Setup) -> Network:
    """If every coflow is one flow, Varys is shortest-first, which has a much faster engine.

    The two differ only in how they break ties, so small instances keep to Varys's own rule.
    """
    demand = setup.demand
    single = len(demand.flows.duration) > _MANY_FLOWS and np.diff(demand.flows.start).max() == 1
    if single and demand.links.ideal and not setup.interval:
        from pycoflow.methods.policies import srpt

        return srpt.network(setup)
    return Sharing(setup, LOOP, coflow_events_only=True)
