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
    share_evenly,
    take_all,
)
from pycoflow.engine.online.sharing import Rule, Sharing, stepper
from pycoflow.engine.online.simulator import Network, Ranking, Setup
from pycoflow.jit import helper, hot
from pycoflow.jit.sorting import sorted_by
from pycoflow.model.arrays import Floats, Ints, max_by, owners
from pycoflow.model.demand import Demand, loads_left
from pycoflow.model.problem import Problem


@hot
def pace_in_order(active: Active, room: LaneState, order: Ints) -> None:
    """Each coflow in turn gets the least rates that finish its flows together (MADD)."""
    for c in order:
        if not is_blocked(active, room, c):
            pace(active, room, c, drain_time(active, room, c, room.free))


@hot
def backfill(active: Active, room: LaneState, coflows: int) -> None:
    """What is left is shared evenly by all flows that can use it, and then in order of arrival."""
    share_evenly(active, room, active.start[0], active.start[coflows])
    take_all(active, room, active.start[0], active.start[coflows])


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    bottleneck = np.empty(coflows)
    for c in range(coflows):
        bottleneck[c] = drain_time(active, room, c, room.capacity)
    pace_in_order(active, room, sorted_by(bottleneck))
    backfill(active, room, coflows)


STEP = stepper(_allocate)


def network(setup: Setup) -> Network:
    return Sharing(setup, STEP, coflow_events_only=True)


def by_bottleneck(problem: Problem, demand: Demand) -> Ranking:
    """Varys's order alone."""

    def rank(active: Ints, left: Floats) -> Ints:
        loads = loads_left(demand, active, left)
        return active[
            np.argsort(max_by(owners(loads.start), loads.load, len(active)), kind="stable")
        ]

    return rank
