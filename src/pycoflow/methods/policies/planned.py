"""Following rates that were planned ahead, such as those of a linear program.

No flow gets more than its links have free, so a solver's rounding cannot make the schedule invalid.
What the plan leaves goes to the coflows in the order of their keys.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.rates import Active, LaneState, give, least, ranked, take_all
from pycoflow.engine.online.sharing import Sharing, State, event_loop_in_python
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import kernel
from pycoflow.model.arrays import Floats, Ids, Ints


class PlannedRates(NamedTuple):
    """Flow `flow[i]` of the demand is to have `rate[i]` from `edges[span[i]]` to the next edge."""

    edges: Floats
    flow: Ints
    span: Ints
    rate: Floats


def network(setup: Setup, plan: PlannedRates, key: Floats, core: Ids) -> Network:
    """`key` has an entry for each coflow, and `core` one for each flow of the demand."""
    rates = np.zeros(len(core))

    def allocate(state: State, now: float) -> float:
        span = int(np.searchsorted(plan.edges, now, "right")) - 1
        current = plan.span == span
        rates[plan.flow[current]] = plan.rate[current]
        _follow(state.active, state.room, state.coflows[0], rates, key)
        rates[plan.flow[current]] = 0
        return float(plan.edges[span + 1]) if span + 1 < len(plan.edges) else np.inf

    return Sharing(setup, event_loop_in_python(allocate), cores=core)


@kernel
def _follow(active: Active, room: LaneState, coflows: int, rates: Floats, key: Floats) -> None:
    for f in range(active.start[coflows]):
        rate = min(rates[active.flow[f]], least(active, room.free, f))
        if rate > 0:
            give(active, room, f, rate)
    for c in ranked(active, coflows, key):
        take_all(active, room, active.start[c], active.start[c + 1])
