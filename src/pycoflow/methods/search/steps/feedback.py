"""Placing again from the completion times of the last placement.

The estimate from link loads misses how long successors really wait and how flows block each other.
A real schedule shows both. So each turn orders the coflows by their expected completion times,
chooses cores backwards from those times, places the plan, and moves the expected times part of the
way to the real ones. Without that damping the plans oscillate. Two chains do this, with different
orders of each coflow's flows. When they stop gaining, they go back to the best plan.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycoflow.engine.offline.adaptive import NEAR, STRICT
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Placed
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step


@dataclass(eq=False, kw_only=True)
class Feedback(Step):
    name: str = "feedback"
    placements_per_turn: float = 1.5
    """The cost of a turn, which also orders the coflows and chooses cores."""
    fewest_turns: int = 10
    """Most of the gain comes in these turns, at any size."""
    least_loss: float = 0.05
    """By default, a slow placement is repeated only if it is this share above its estimate."""
    damping: tuple[float, float] = (0.25, 0.6)
    """The range of the share by which expected times move towards the real ones."""
    restart_turns: int = 12
    """Turns without a gain after which the chains go back to the best plan."""
    patience: int = 120
    """Turns without a gain after which they stop."""
    patience_per_coflow: float = 1.4
    """The same for each coflow, if that is less, since few coflows have few orders."""
    last_passes: int = 4
    """In the end, the best plan is only reordered by completion, at most this often."""

    def applies(self, state: SearchState) -> bool:
        return state.can_place and state.has_precedence

    def cost(self, state: SearchState) -> float:
        return self.fewest_turns * self.placements_per_turn * state.seconds_per_placement

    def usual_effort(self, state: SearchState) -> float:
        if state.places_slowly and state.orders:
            loss = state.placed.value - state.orders[0].value
            if loss <= self.least_loss * (state.placed.value - state.problem.base):
                return 0.0
        return max(self.seconds, self.cost(state))

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        graph = state.given.graph
        expected = {NEAR: state.placed.done, STRICT: state.placed.done}

        def turn(best: Placed, failures: int) -> Placed:
            if failures and failures % self.restart_turns == 0:
                expected.update(dict.fromkeys(expected, best.done))
            cores = None if state.problem.splits else np.maximum(best.plan.coflow_core, 0)

            def place(style: int) -> Placed:
                ordering = state.routed.estimate(topological(graph, expected[style]), cores)
                return state.place_order(ordering._replace(done=expected[style]), style, True)

            tried = state.both(place, NEAR, STRICT)
            for style, found in zip((NEAR, STRICT), tried, strict=True):
                change = found.done - expected[style]
                expected[style] = expected[style] + state.random.uniform(*self.damping) * change
            return state.keep([best, *tried])

        patience = min(self.patience, self.patience_per_coflow * len(graph.release))
        cost = self.placements_per_turn * state.seconds_per_placement
        best = climb(state.placed, turn, budget, cost, patience, target=state.value)

        def reorder(best: Placed, _: int) -> Placed:
            plan = best.plan._replace(order=topological(graph, best.done))
            return state.keep([best, state.place(plan, best.demand)])

        cost = state.seconds_per_placement
        passes = WorkBudget(budget.clock, self.last_passes * cost, budget.is_finished)
        climb(best, reorder, passes, cost, patience=1)
