"""CoflowSim's other heuristics: Varys's rates, in an order that is fixed as each coflow arrives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    ranked,
)
from pycoflow.engine.online.sharing import Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import helper
from pycoflow.methods.policies.varys import backfill, pace_in_order
from pycoflow.model.arrays import Floats, owners, sum_by
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    pace_in_order(active, room, ranked(active, coflows, rule.numbers))
    backfill(active, room, coflows)


_LOOP = event_loop(_allocate)


def by_arrival(problem: Problem, demand: Demand) -> Floats:
    """Ties always go to the earlier arrival."""
    return np.zeros(len(demand.min_duration))


def by_length(problem: Problem, demand: Demand) -> Floats:
    return demand.longest


def by_width(problem: Problem, demand: Demand) -> Floats:
    return np.diff(demand.flows.start).astype(float)


def by_total(problem: Problem, demand: Demand) -> Floats:
    return sum_by(owners(demand.flows.start), demand.flows.duration, len(demand.min_duration))


def _network(key: Callable[[Problem, Demand], Floats], setup: Setup) -> Network:
    return Sharing(setup, _LOOP, numbers=key(setup.problem, setup.demand), coflow_events_only=True)


fifo, scf, ncf, lcf = (
    partial(_network, key) for key in (by_arrival, by_length, by_width, by_total)
)
