"""Reordering coflows that a real placement delays far more than the estimate predicts.

The estimate treats links as independent, so it is often indifferent between two orders. In a real
schedule, a flow also waits for the other links on its path, above all for a full uplink. These
steps move such a blocked coflow ahead of those that block it. They are for instances that afford
few placements. Each trial costs one placement, and the result is never worse than the start.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from pycoflow.engine.offline.placement import Plan
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.state import Candidate, SearchState
from pycoflow.model.arrays import ranks


def promote_blocked(state: SearchState, current: Candidate) -> Candidate:
    """Order the blocked coflows by their estimated completion, and the others by their real one."""
    done, expected = current.placement.completion, state.expected_completion(current.plan)
    blocked = done - expected > PARAMETERS.blocked_delay * state.given.min_duration
    hoped = np.where(blocked, expected, done)
    gain = current.value - state.problem.value(hoped)
    if gain <= PARAMETERS.least_promotion_gain * (current.value - state.problem.base):
        return current
    plan = current.plan._replace(order=topological(state.given.graph, hoped))
    return state.keep([current, state.place(plan, current.demand)])


def pass_blockers(state: SearchState, current: Candidate, budget: WorkBudget) -> Candidate:
    """Hill-climb by reversing the priority of a delayed coflow and one that sent beside it."""
    place = partial(state.place, demand=current.demand)
    while budget.allows(state.seconds_per_placement) and not state.is_over():
        plans = [_reversing_a_pair(state, current) for _ in range(2)]
        if plans[0] is None or plans[1] is None:
            break
        current = state.keep([current, *state.both(place, plans[0], plans[1])])
        budget.charge(state.seconds_per_placement)
    return current


def _reversing_a_pair(state: SearchState, current: Candidate) -> Plan | None:
    """A move that costs less on the estimate than it may really gain, if one is found."""
    problem, random, plan = state.problem, state.random, current.plan
    ready, done = current.placement.ready, current.placement.completion
    expected, rank = state.expected_completion(plan), ranks(plan.order).astype(np.float64)
    loss = problem.group_weight[problem.group] * np.maximum(done - expected, 0)
    for _ in range(PARAMETERS.blocker_draws if loss.any() else 0):
        k = random.choice(len(loss), p=loss / loss.sum())
        ahead = (rank < rank[k]) & (done > ready[k]) & (ready < done[k])
        odds = ahead * state.given.min_duration
        if not odds.any():
            continue
        blocker, key = random.choice(len(odds), p=odds / odds.sum()), rank.copy()
        if random.random() < 0.5:
            key[k] = rank[blocker] - 0.5
        else:
            key[blocker] = rank[k] + 0.5
        moved = plan._replace(order=topological(state.given.graph, key))
        if problem.value(state.expected_completion(moved)) - problem.value(expected) < loss[k] / 2:
            return moved
    return None
