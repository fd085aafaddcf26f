"""Trying the routes that ECMP draws, so that planned routes are never worse than those.

This repeats the default run with ECMP and the same seed, unless a bound shows that it cannot win.
"""

from __future__ import annotations

from dataclasses import dataclass

from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.scheduler import Scheduler
from pycoflow.methods.search.start import first_bound, first_schedule
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep, Stage


def on_hashed_routes(state: SearchState) -> Routed:
    state.has_tried_hashed_routes = True
    problem = state.relaxed.problem
    routes = problem.topology.routing.hashed_routes(problem.instance, problem.seed)
    return Routed(problem.with_routes(routes))


@dataclass(eq=False, kw_only=True)
class HashedRoutes(FixedStep):
    name: str = "hashed routes"
    stages: list[Stage]
    """Those of a run on fixed routes."""

    phase = "route"

    needs_zero_gap = True

    def applies(self, state: SearchState) -> bool:
        return state.routed.problem.topology.has_choice and not state.has_tried_hashed_routes

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        clock = budget.clock
        routed = on_hashed_routes(state)
        proof = first_bound(routed.problem, routed.given, state.options, clock)
        if proof.bound >= state.value:
            return
        first = first_schedule(state.task, routed, clock, proof)
        hashed = SearchState(state.task, clock, proof, first)
        Scheduler(self.stages, hashed).run_default()
        if hashed.value < state.value:
            state.restart(hashed.placed if hashed.can_place else hashed.best)
            state.keep([hashed.best])
