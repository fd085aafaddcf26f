"""Online Sincronia: list scheduling by the BSSI order of the work that remains.

The active coflows are ordered again at each arrival, which costs one run of `bssi` on them. In
between, flows are served greedily in that order, so a waiting flow always has a full link.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online import greedy_matching, sharing
from pycoflow.engine.online.ranking import ranking_of
from pycoflow.engine.online.rates import Active, LaneState, fill_by_remaining, ranked, take_all
from pycoflow.engine.online.sharing import Rule, Sharing, holds_rates
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import helper, hot
from pycoflow.methods.policies.rankings import active_loads, by_bssi, note_order
from pycoflow.model.arrays import Floats, Ints


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    if rule.arrived[0] and len(rule.ranking.unit):
        loads = active_loads(active, room, coflows, rule.ranking)
        note_order(active, by_bssi(loads, active.coflow[:coflows], rule.ranking), rule.numbers)
    serve_in_order(active, room, ranked(active, coflows, rule.numbers), rule)


@hot
def serve_in_order(active: Active, room: LaneState, order: Ints, rule: Rule) -> None:
    """Each coflow takes all that it can: flow by flow or, if rates will be held, all at once."""
    for place, c in enumerate(order):
        if holds_rates(active, len(order), rule):
            fill_by_remaining(active, room, order[place : place + 1])
        else:
            take_all(active, room, active.start[c], active.start[c + 1])


_LOOP = sharing.event_loop(_allocate)
MATCHING_LOOP = greedy_matching.event_loop(by_bssi)


def network(setup: Setup) -> Network:
    """Where links differ, a flow may leave part of a link to the next, so no matching will do."""
    ranking = ranking_of(setup.problem)
    if setup.demand.links.ideal:
        return greedy_matching.GreedyMatching(setup, MATCHING_LOOP, ranking)
    return Sharing(setup, _LOOP, numbers=np.zeros(len(ranking.unit)), ranking=ranking)


def in_order(setup: Setup, key: Floats) -> Network:
    """The same service, in an order that never changes."""
    return Sharing(setup, _LOOP, numbers=key)
