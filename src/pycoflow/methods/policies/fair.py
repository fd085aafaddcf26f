"""Per-flow max-min fair sharing, which is the usual fluid model of TCP.

It ignores coflows. Every flow has a full link on which no other flow is faster. An allocation is
linear in the hops of the active flows, plus a heap of the links.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    fill_fairly,
)
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import Kernel, helper


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    everyone = np.empty(coflows, np.int64)
    for c in range(coflows):
        everyone[c] = c
    fill_fairly(active, room, everyone)


_LOOP = event_loop(_allocate)


def is_compiled() -> bool:
    return isinstance(_LOOP, Kernel) and _LOOP.is_compiled


def network(setup: Setup) -> Network:
    return Sharing(setup, _LOOP)
