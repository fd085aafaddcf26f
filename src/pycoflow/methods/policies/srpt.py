"""Shortest remaining processing time first, flow by flow, as in pFabric.

It ignores coflows. A flow waits only if a shorter one fills one of its links. On the paper's fabric
the greedy matching is repaired at each event; elsewhere each allocation sorts the active flows.
"""

from __future__ import annotations

from pycoflow.engine.online.greedy_matching import GreedyMatching
from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.methods.policies.sincronia import MATCHING_LOOP


def network(setup: Setup) -> Network:
    if setup.demand.links.ideal:
        return GreedyMatching(setup, MATCHING_LOOP)
    return Sharing(setup, Service(Share.SHORTEST_FLOW))
