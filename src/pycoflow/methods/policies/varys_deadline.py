"""Varys with admission control (Chowdhury, Zhong and Stoica, SIGCOMM 2014).

A new coflow is admitted if the rates that finish it exactly at its deadline are free. An admitted
coflow keeps those rates, so it is never late. The others get what is left. An allocation is linear
in the active flows.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FULL, FlowState, LaneState, Slots
from pycoflow.engine.online.event_loop import Asks
from pycoflow.engine.online.rates import LaneLoads, backfill, drain_time, measure, pace
from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import kernel
from pycoflow.model.arrays import Flags, Floats


class Admission(Sharing):
    asks = Asks.ALWAYS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, Service(Share.GIVEN))
        instance = setup.problem.instance
        self._deadline = instance.deadline - instance.origin
        self._seen = np.zeros(instance.num_coflows, np.bool_)
        self.admitted = np.zeros(instance.num_coflows, np.bool_)

    def decide(self) -> None:
        state = self.state
        _allocate(
            state.flows,
            state.slots,
            state.room,
            state.loads,
            self._deadline,
            self._seen,
            self.admitted,
            self.now,
        )


network = Admission


@kernel
def _allocate(
    flows: FlowState,
    slots: Slots,
    room: LaneState,
    loads: LaneLoads,
    deadline: Floats,
    seen: Flags,
    admitted: Flags,
    now: float,
) -> None:
    # Earlier arrivals come first, and never need more than they did.
    for c in slots.active[: slots.counts[ACTIVE]]:
        k, low, high = slots.coflow[c], slots.start[c], slots.stop[c]
        if seen[k] and not admitted[k]:
            continue
        measure(flows, room.load, loads, c, low, high)
        need = drain_time(loads, c, low * flows.lanes.shape[1], room.free, FULL)
        left = deadline[k] - now
        if not seen[k]:
            seen[k] = True
            admitted[k] = need <= left * (1 + 1e-12) < np.inf
        if admitted[k] and need < np.inf:
            pace(flows, room.free, loads, c, low, high, max(left, need))
            slots.served[c] = True
    backfill(flows, slots, room)
