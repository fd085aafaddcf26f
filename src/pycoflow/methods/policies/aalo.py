"""Aalo (Chowdhury and Stoica, SIGCOMM 2015), as CoflowSim runs it.

Aalo does not know sizes. A coflow drops to a lower queue whenever the bytes that it has sent pass a
limit, and the limits grow geometrically. Queues have strict priority, and each is served in order
of arrival, in one pass over the active flows.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    queue_of,
    reordered_by,
    share_evenly,
)
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.errors import InputError
from pycoflow.jit import helper
from pycoflow.methods.plugins import Aalo
from pycoflow.model.draft import amount
from pycoflow.model.limits import whole_number
from pycoflow.model.units import SIZE_UNITS

_DEFAULT = Aalo()


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    queue = np.empty(coflows)
    for c in range(coflows):
        queue[c] = queue_of(rule.limits, active.sent[c])
    for c in reordered_by(active, queue):
        share_evenly(active, room, active.start[c], active.start[c + 1])


_LOOP = event_loop(_allocate)


def network(setup: Setup, aalo: Aalo = _DEFAULT) -> Network:
    queues, instance = (
        whole_number("Aalo's number of queues", aalo.queues, 1),
        setup.problem.instance,
    )
    first, factor = amount(aalo.first_mb, "first_mb", "Aalo"), amount(aalo.factor, "factor", "Aalo")
    if first == 0 or factor <= 1 or queues > 1000:
        raise InputError(
            "Aalo needs a first queue above 0, a factor above 1 and at most 1000 queues."
        )
    size = first * 1e6 / SIZE_UNITS[instance.size_unit or "MB"]
    with np.errstate(over="ignore"):
        limits = size / instance.rate * factor ** np.arange(queues - 1.0)
    return Sharing(setup, _LOOP, limits=limits, coflow_events_only=True)
