"""Placing again from the completion times of the last placement.

The estimate from link loads misses how long successors really wait and how flows block each other.
A real schedule shows both. So each turn orders the coflows by their expected completion times,
chooses cores backwards from those times, places the plan, and moves the expected times part of the
way to the real ones. Without that damping the plans oscillate. A chain that stops gaining goes back
to its best plan. The result is never worse than the start, and a turn costs one placement.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.offline.adaptive import NEAR, STRICT
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.state import Candidate, PlacementStrategy, SearchState
from pycoflow.model.arrays import Floats


def follow_completions(state: SearchState, start: Candidate, budget: WorkBudget) -> Candidate:
    """Run two chains, with different orders of each coflow's flows, and return the best plan."""
    best, idle = start, 0
    expected = [start.placement.completion] * 2

    def place(turn: tuple[Floats, int]) -> Candidate:
        done, style = turn
        cores = None if state.problem.splits else np.maximum(best.plan.coflow_core, 0)
        ordering = state.orders.rate(topological(state.given.graph, done), cores)
        return state.place_as(PlacementStrategy(ordering._replace(done=done), style, True))

    each = PARAMETERS.placements_per_feedback * state.seconds_per_placement
    patience = min(PARAMETERS.feedback_failures, PARAMETERS.failures_per_coflow * len(expected[0]))
    while idle < patience and budget.allows(each) and not state.is_over():
        placed = state.both(place, (expected[0], NEAR), (expected[1], STRICT))
        budget.charge(each)
        found = state.keep([best, *placed])
        best, idle = found, 0 if found.value < best.value else idle + 1
        for chain, candidate in enumerate(placed):
            step = state.random.uniform(*PARAMETERS.feedback_steps)
            change = candidate.placement.completion - expected[chain]
            expected[chain] = expected[chain] + step * change
        if idle and idle % PARAMETERS.feedback_restart == 0:
            expected = [best.placement.completion] * 2
    return _with_same_cores(state, best)


def _with_same_cores(state: SearchState, best: Candidate) -> Candidate:
    """Only reorder by completion time, for as long as that gains."""
    for _ in range(PARAMETERS.reorder_passes):
        if state.is_over():
            break
        order = topological(state.given.graph, best.placement.completion)
        again = state.place(best.plan._replace(order=order), best.demand)
        if again.value >= best.value:
            break
        best = state.keep([again])
    return best
