"""The online policies as candidates of the search.

They rank by what remains, which no fixed order can. Where coflows are narrow that may win.
"""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass

from pycoflow.engine.online.simulator import Setup
from pycoflow.methods.policies.simulate import SegmentStore, simulate_policy
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.methods.search.steps.matching_policy import matching_may_win
from pycoflow.methods.table import POLICIES
from pycoflow.model.arrays import Floats
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock, Interrupted, OutOfTime


@dataclass(eq=False, kw_only=True)
class Policies(FixedStep):
    name: str = "policies"
    only_if_fast: bool = False
    all_policies_flows: int = 200
    """Up to this many flows, every policy is tried."""
    several_policies_flows: int = 10_000
    """Up to this many, the policies that do not know sizes are tried as well."""
    most_flows: int = 200_000
    """Beyond this many, policies are tried only if the coflows are narrow."""
    narrow_coflow_flows: int = 50
    """The mean number of flows up to which coflows count as narrow."""
    most_ranked_coflows: int = 50_000
    """Beyond this many coflows, only `srpt` is tried. The others rank anew at every arrival."""

    needs_zero_gap = True

    def applies(self, state: SearchState) -> bool:
        affordable = state.can_place and (state.places_fast or not self.only_if_fast)
        return affordable and bool(self.names(state.problem))

    def names(self, problem: Problem) -> tuple[str, ...]:
        """The policies whose chance is worth their time, the quickest first."""
        flows, coflows = problem.instance.num_flows, problem.instance.num_coflows
        if flows > max(self.most_flows, self.narrow_coflow_flows * coflows):
            return ()
        if flows > self.several_policies_flows and problem.splits and problem.instance.depth.any():
            return ()  # They choose cores on arrival, and lose to every placement by over 10%.
        if coflows > self.most_ranked_coflows:
            return ("srpt",)
        knowing_sizes: tuple[str, ...] = ("srpt", "sincronia-online", "varys")
        if matching_may_win(problem):
            knowing_sizes += ("matching",)
        if flows <= self.all_policies_flows:
            return (*knowing_sizes, *(name for name in POLICIES if name not in knowing_sizes))
        if problem.objective.policies:
            return problem.objective.policies
        if flows > self.several_policies_flows and problem.objective.term is not Term.ALL:
            return knowing_sizes
        # The other policies are these with a poorer order, or poorer cores.
        return (*knowing_sizes, "aalo", "fair", *["weaver"] * problem.splits)

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        def simulate(name: str | None) -> tuple[Floats, Schedule | None] | None:
            with suppress(OutOfTime):
                if name is not None:
                    return _simulated(name, state, budget.clock)
            return None

        names = self.names(state.problem)
        for pair in itertools.zip_longest(names[::2], names[1::2]):
            if not budget.is_over():
                for done, schedule in filter(None, state.both(simulate, *pair)):
                    state.offer(done, schedule)


@dataclass(eq=False, kw_only=True)
class PolicyAfterInterrupt(Policies):
    """Use the moment after Ctrl-C for a quick policy, since the first schedule may be poor."""

    name: str = "policy after Ctrl-C"
    policy: str = "varys-deadline"
    required = True

    def applies(self, state: SearchState) -> bool:
        wanted = state.clock.interrupted and state.can_place
        return wanted and self.policy in self.names(state.problem)

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        with suppress(Interrupted, OutOfTime):
            state.offer(*_simulated(self.policy, state, state.clock))


def _simulated(name: str, state: SearchState, clock: Clock) -> tuple[Floats, Schedule | None]:
    store = SegmentStore()
    run = simulate_policy(name, Setup(state.problem, state.given, store), clock)
    return run.done, store.schedule(state.problem.instance.origin)
