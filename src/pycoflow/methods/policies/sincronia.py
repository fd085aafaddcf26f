"""Online Sincronia: list scheduling by the BSSI order of the work that remains.

The active coflows are ordered again at each arrival, which costs one run of `bssi` on them. In
between, flows are served greedily in that order, so a waiting flow always has a full link.
"""

from __future__ import annotations

from pycoflow.engine.online.greedy_matching import GreedyMatching, event_loop
from pycoflow.engine.online.ranking import ranking_of
from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.methods.policies.rankings import RankedOnArrival, bssi_keys, by_bssi
from pycoflow.model.arrays import Ints, ranks

MATCHING_LOOP = event_loop(by_bssi)


def network(setup: Setup) -> Network:
    """Where links differ, a flow may leave part of a link to the next, so no matching will do."""
    if setup.demand.links.ideal and setup.classes is None:
        return GreedyMatching(setup, MATCHING_LOOP, ranking_of(setup.problem))
    return RankedOnArrival(setup, bssi_keys)


def in_order(setup: Setup, order: Ints) -> Network:
    """The same service, in an order that never changes."""
    return Sharing(setup, Service(Share.GREEDY, key=ranks(order).astype(float)))
