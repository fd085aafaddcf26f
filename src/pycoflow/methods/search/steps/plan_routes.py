"""Choosing each flow's route, from when the flows are active in the schedule with spraying."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Candidate, Routed
from pycoflow.methods.search.start import first_schedule, is_too_large_to_place
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.methods.search.steps.hashed_routes import on_hashed_routes
from pycoflow.methods.table import Kind
from pycoflow.model.answer import FlowTimes
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.threads import in_parallel


@dataclass(eq=False, kw_only=True)
class PlanRoutes(FixedStep):
    """Plans are compared by the method's own schedule. `auto` compares them on one fixed order."""

    name: str = "plan routes"
    few_flows: int = 20_000
    """Up to this many flows, several plans are tried, each made in several passes."""
    passes: int = 3
    replans: int = 3
    """For each weight of a coflow's own load, how many plans are made, each from the last one."""

    phase = "route"
    required = True

    def applies(self, state: SearchState) -> bool:
        return state.routed.problem.needs_routes

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        from pycoflow.methods.routing import OWN_WEIGHTS, plan_routes

        problem = state.routed.problem
        sprayed_value = state.value
        sprayed_times = state.best.flow_times()
        few = problem.instance.num_flows <= self.few_flows and problem.topology.has_choice
        order = None
        if state.options.kind is Kind.SEARCH:
            order = np.lexsort((state.problem.instance.depth, state.best.done))

        def planned(times: FlowTimes, weight: float, clock: Clock) -> Candidate:
            routes = plan_routes(problem, times, weight, self.passes if few else 1)
            routed = Routed(problem.with_routes(routes))
            return first_schedule(state.task, routed, clock, state.proof, order)

        def hashed() -> Candidate | None:
            """A built-in policy's whole run on ECMP's routes fits beside that on the first plan."""
            with suppress(Interrupted, OutOfTime):
                if beside:
                    return first_schedule(state.task, on_hashed_routes(state), aside, None)
            return None

        beside = order is not None and is_too_large_to_place(state.task, problem)
        beside |= not few and state.options.kind is Kind.POLICY and bool(state.options.method.name)
        beside &= problem.topology.has_choice and state.options.thread_count() > 1
        aside = state.clock.part(1)
        first = partial(planned, sprayed_times, OWN_WEIGHTS[0], state.clock)
        latest, other = in_parallel(first, hashed, threaded=beside)
        state.restrict(other if other and other.value < latest.value else latest)
        with suppress(Interrupted, OutOfTime):
            for turn in range(1, len(OWN_WEIGHTS) * self.replans if few else 0):
                if budget.clock.expired() or state.value <= sprayed_value * (1 + 1e-9):
                    break
                times = latest.flow_times() if turn % self.replans else sprayed_times
                latest = planned(times, OWN_WEIGHTS[turn // self.replans], budget.clock)
                if latest.value < state.value:
                    state.restart(latest)
