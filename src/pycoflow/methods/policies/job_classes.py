"""Strict priority classes that never change, with max-min fair sharing within each.

This is what switches do when each job marks all its packets alike. A class gets only what the
classes before it leave. An allocation costs one progressive filling for each class in use.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.rates import Active, LaneState, fill_fairly, ranked
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import helper
from pycoflow.model.arrays import Ints


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    order, level, low = ranked(active, coflows, rule.numbers), rule.numbers, 0
    for high in range(1, coflows + 1):
        if high == coflows or level[active.coflow[order[high]]] != level[active.coflow[order[low]]]:
            fill_fairly(active, room, order[low:high])
            low = high


_LOOP = event_loop(_allocate)


def network(setup: Setup, job_class: Ints) -> Network:
    return Sharing(setup, _LOOP, numbers=job_class[setup.problem.instance.job].astype(np.float64))
