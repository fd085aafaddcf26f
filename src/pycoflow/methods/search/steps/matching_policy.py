"""Letting the policy `matching` choose the flows, for the orders that the search has found."""

from __future__ import annotations

from dataclasses import dataclass

from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.jit import SMALL
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.model.arrays import Floats
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule

_MOST_FLOWS = 50_000
"""With more, `matching` is too slow, since it solves a matching at every flow's end."""


def matching_may_win(problem: Problem) -> bool:
    """It gains on dense traffic, but not where successors wait for flows on several cores."""
    suits = problem.cores == 1 or not problem.instance.depth.any()
    return suits and problem.instance.num_flows <= _MOST_FLOWS and problem.objective.linear


@dataclass(eq=False, kw_only=True)
class MatchingPolicy(FixedStep):
    name: str = "matching policy"

    def applies(self, state: SearchState) -> bool:
        problem = state.problem
        suits = problem.size > SMALL and problem.cores == 1 and matching_may_win(problem)
        return state.can_place and bool(state.orders) and suits

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        from pycoflow.methods.policies import matching

        def match(keys: Floats) -> tuple[Floats, Schedule | None]:
            store = SegmentStore()
            network = matching.network(Setup(state.problem, state.given, store), keys)
            done = simulate(state.given, network, budget.clock)
            return done, store.schedule(state.problem.instance.origin)

        for done, schedule in state.both(match, state.orders[0].done, state.placed.done):
            state.offer(done, schedule)
