"""Varys with admission control (Chowdhury, Zhong and Stoica, SIGCOMM 2014).

A new coflow is admitted if the rates that finish it exactly at its deadline are free. An admitted
coflow keeps those rates, so it is never late. The others get what is left. An allocation is linear
in the active flows.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    drain_time,
    is_blocked,
    pace,
)
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import helper
from pycoflow.methods.policies.varys import backfill
from pycoflow.model.arrays import Flags

NEW, ADMITTED, REFUSED = 0.0, 1.0, -1.0
"""`Rule.numbers` holds each coflow's deadline, and then one of these for each."""


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    count = len(rule.numbers) // 2
    for c in range(coflows):  # Earlier arrivals come first, and never need more than they did.
        k = active.coflow[c]
        left = rule.numbers[k] - now
        if rule.numbers[count + k] != REFUSED:
            need = np.inf if is_blocked(active, room, c) else drain_time(active, room, c, room.free)
            if rule.numbers[count + k] == NEW:
                fits = need <= left * (1 + 1e-12) < np.inf
                rule.numbers[count + k] = ADMITTED if fits else REFUSED
            if rule.numbers[count + k] == ADMITTED and need < np.inf:
                pace(active, room, c, max(left, need))
    backfill(active, room, coflows)


_LOOP = event_loop(_allocate)


class Admission(Sharing):
    @property
    def admitted(self) -> Flags:
        return np.equal(self.rule.numbers[len(self.rule.numbers) // 2 :], ADMITTED)


def network(setup: Setup) -> Admission:
    instance = setup.problem.instance
    numbers = np.append(instance.deadline - instance.origin, np.full(instance.num_coflows, NEW))
    return Admission(setup, _LOOP, numbers=numbers, coflow_events_only=True)
