"""Varys (Chowdhury, Zhong and Stoica, SIGCOMM 2014): the smallest remaining bottleneck first.

Each coflow in turn gets the least rates that finish its flows together. What is left is then shared
out, so that no link idles while a flow could use it. An allocation costs a sort of the active
coflows and a few passes over their flows.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.service import RankBy, Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup

VARYS = Service(Share.MADD, RankBy.BOTTLENECK)
_MANY_FLOWS = 5000


def network(setup: Setup) -> Network:
    """If every coflow is one flow, Varys is shortest-first, which has a much faster engine.

    The two differ only in how they break ties, so small instances keep to Varys's own rule.
    """
    demand = setup.demand
    if setup.classes is not None:  # A switch's classes cannot follow every flow's progress.
        from pycoflow.methods.policies.rankings import RankedOnArrival, bottleneck_keys

        return RankedOnArrival(setup, bottleneck_keys)
    single = len(demand.flows.duration) > _MANY_FLOWS and np.diff(demand.flows.start).max() == 1
    if single and demand.links.ideal and not setup.interval:
        from pycoflow.methods.policies import srpt

        return srpt.network(setup)
    return Sharing(setup, VARYS)
