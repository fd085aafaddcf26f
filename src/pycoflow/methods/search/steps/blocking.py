"""Reordering coflows that a real placement delays far more than the estimate predicts.

The estimate treats links as independent, so it is often indifferent between two orders. In a real
schedule, a flow also waits for the other links on its path, above all for a full uplink. This step
moves such a blocked coflow ahead of those that block it. It is for instances that afford few
placements. The default effort is one placement that promotes all blocked coflows at once. With
more, it reverses one pair at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pycoflow.engine.offline.placement import Plan
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Placed
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step
from pycoflow.methods.search.steps.place import is_slow_across_uplinks
from pycoflow.model.arrays import ranks


@dataclass(eq=False, kw_only=True)
class PassBlockers(Step):
    name: str = "blockers"
    blocked_delay: float = 2.0
    """A coflow is blocked if it ends this many times its least duration later than estimated."""
    least_gain: float = 0.01
    """The share of the value that blocked coflows must lose to be worth another placement."""
    draws: int = 50
    """Random moves that are rated on the estimate before the step gives up."""

    def applies(self, state: SearchState) -> bool:
        return is_slow_across_uplinks(state)

    def cost(self, state: SearchState) -> float:
        return 2 * state.seconds_per_placement

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        def move(current: Placed, _: int) -> Placed | None:
            first, second = (self._reversing_a_pair(state, current) for _ in range(2))
            if first is None or second is None:
                return None
            place = partial(state.place, demand=current.demand)
            return state.keep([current, *state.both(place, first, second)])

        self._promote_blocked(state, state.placed)
        if budget.thorough:
            climb(state.placed, move, budget, state.seconds_per_placement)

    def _promote_blocked(self, state: SearchState, current: Placed) -> None:
        """Order the blocked coflows by their estimated completion, and others by their real one."""
        expected = current.expected_completion()
        blocked = current.done - expected > self.blocked_delay * state.given.min_duration
        hoped = np.where(blocked, expected, current.done)
        gain = current.value - state.problem.value(hoped)
        if gain > self.least_gain * (current.value - state.problem.base):
            plan = current.plan._replace(order=topological(state.given.graph, hoped))
            state.keep([state.place(plan, current.demand)])

    def _reversing_a_pair(self, state: SearchState, current: Placed) -> Plan | None:
        """A move that costs less on the estimate than it may really gain, if one is found."""
        problem, random, plan = state.problem, state.random, current.plan
        ready, done = current.placement.ready, current.done
        expected = current.expected_completion()
        rank = ranks(plan.order).astype(np.float64)
        loss = problem.group_weight[problem.group] * np.maximum(done - expected, 0)
        for _ in range(self.draws if loss.any() else 0):
            k = random.choice(len(loss), p=loss / loss.sum())
            ahead = (rank < rank[k]) & (done > ready[k]) & (ready < done[k])
            odds = ahead * state.given.min_duration
            if not odds.any():
                continue
            blocker = random.choice(len(odds), p=odds / odds.sum())
            key = rank.copy()
            if random.random() < 0.5:
                key[k] = rank[blocker] - 0.5
            else:
                key[blocker] = rank[k] + 0.5
            order = topological(state.given.graph, key)
            moved = state.routed.estimate(order, np.maximum(plan.coflow_core, 0))
            if moved.value - problem.value(expected) < loss[k] / 2:
                return plan._replace(order=order)
        return None
