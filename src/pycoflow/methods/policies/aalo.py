"""Aalo (Chowdhury and Stoica, SIGCOMM 2015), as CoflowSim runs it.

Aalo does not know sizes. A coflow drops to a lower queue whenever the bytes that it has sent pass a
limit, and the limits grow geometrically. Queues have strict priority, and each is served in order
of arrival, in one pass over the active flows.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.service import RankBy, Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.errors import InputError
from pycoflow.methods.plugins import Aalo
from pycoflow.model.draft import amount
from pycoflow.model.limits import whole_number
from pycoflow.model.units import SIZE_UNITS

_DEFAULT = Aalo()


def network(setup: Setup, aalo: Aalo = _DEFAULT) -> Network:
    queues = whole_number("Aalo's number of queues", aalo.queues, 1)
    first = amount(aalo.first_mb, "first_mb", "Aalo")
    factor = amount(aalo.factor, "factor", "Aalo")
    if first == 0 or factor <= 1 or queues > 1000:
        raise InputError(
            "Aalo needs a first queue above 0, a factor above 1 and at most 1000 queues."
        )
    instance = setup.problem.instance
    size = first * 1e6 / SIZE_UNITS[instance.size_unit or "MB"]
    with np.errstate(over="ignore"):
        thresholds = size * factor ** np.arange(queues - 1.0) / instance.rate
    return Sharing(setup, Service(Share.EVEN, RankBy.QUEUE, thresholds=thresholds))
