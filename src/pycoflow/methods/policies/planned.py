"""Following rates that were planned ahead, such as those of a linear program.

No flow gets more than its links have free, so a solver's rounding cannot make the schedule invalid.
What the plan leaves goes to the coflows in the order of their keys.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FlowState, Slots, add, least
from pycoflow.engine.online.event_loop import Asks
from pycoflow.engine.online.rates import take_all
from pycoflow.engine.online.service import Order, Service, Share, rank
from pycoflow.engine.online.sharing import Sharing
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
    return _Following(setup._replace(cores=core), plan, key)


class _Following(Sharing):
    asks = Asks.ALWAYS

    def __init__(self, setup: Setup, plan: PlannedRates, key: Floats) -> None:
        super().__init__(setup, Service(Share.GIVEN, key=key))
        self._plan = plan
        self._rates = np.zeros(len(self.traffic.core))

    def decide(self) -> None:
        plan, state = self._plan, self.state
        span = int(np.searchsorted(plan.edges, self.now, "right")) - 1
        current = plan.span == span
        self._rates[plan.flow[current]] = plan.rate[current]
        _follow(
            state.flows, state.slots, state.room.free, state.order, self._rates, self.service.key
        )
        self._rates[plan.flow[current]] = 0
        self.until = float(plan.edges[span + 1]) if span + 1 < len(plan.edges) else np.inf


@kernel
def _follow(
    flows: FlowState, slots: Slots, free: Floats, order: Order, rates: Floats, key: Floats
) -> None:
    for c in slots.active[: slots.counts[ACTIVE]]:
        slots.served[c] = True
        order.key[c] = key[slots.coflow[c]]
        for f in flows.listed[slots.start[c] : slots.stop[c]]:
            rate = min(rates[f], least(flows.lanes, free, f))
            if rate > 0:
                flows.rate[f] = rate
                add(flows.lanes, free, f, -rate)
    rank(slots, order)
    for c in order.slot[: slots.counts[ACTIVE]]:
        take_all(flows, free, slots.start[c], slots.stop[c])
