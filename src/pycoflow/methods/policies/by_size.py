"""CoflowSim's other heuristics: Varys's rates, in an order that is fixed as each coflow arrives."""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.model.arrays import owners, sum_by


def fifo(setup: Setup) -> Network:
    """By arrival."""
    return Sharing(setup, Service(Share.MADD))


def scf(setup: Setup) -> Network:
    """By the longest flow."""
    return Sharing(setup, Service(Share.MADD, key=setup.demand.longest))


def ncf(setup: Setup) -> Network:
    """By the number of flows."""
    return Sharing(setup, Service(Share.MADD, key=np.diff(setup.demand.flows.start).astype(float)))


def lcf(setup: Setup) -> Network:
    """By the total size."""
    flows = setup.demand.flows
    total = sum_by(owners(flows.start), flows.duration, len(flows.start) - 1)
    return Sharing(setup, Service(Share.MADD, key=total))
