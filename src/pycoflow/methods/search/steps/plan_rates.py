"""Testing choices of admitted coflows exactly, by the linear program in `rate_plan`.

The step first drops what does not fit, and then adds what does. It is for small instances.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.methods.cores import by_own_loads
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.admission import Admissions
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step


@dataclass(eq=False, kw_only=True)
class PlanRates(Step):
    name: str = "plan rates"
    seconds_per_plan: float = 5e-3
    """The fixed cost of one program."""
    seconds_per_column: float = 1.5e-5
    easy_columns: int = 25_000
    """Up to this size, the time to solve a program is about linear in its columns."""
    growth: float = 2.5
    """Past that size, the time for each column grows with this power of the size."""

    def applies(self, state: SearchState) -> bool:
        return state.can_place and state.admitted is not None and not state.has_precedence

    def cost(self, state: SearchState) -> float:
        """Each admitted flow has at least one column."""
        return self._plan_seconds(int(np.diff(state.given.flows.start)[state.admitted].sum()))

    def _plan_seconds(self, columns: int) -> float:
        harder = float(max(columns / self.easy_columns, 1) ** self.growth)
        return self.seconds_per_plan + self.seconds_per_column * columns * harder

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        from pycoflow.methods.search.rate_plan import Planner, following

        assert state.admitted is not None
        problem, demand = state.problem, state.routed.longest_first
        admissions = Admissions(state)
        core = state.placed.flow_cores()[demand.flows.number]
        if problem.splits and state.random.random() < 0.5:
            core = by_own_loads(demand)
        planner = Planner(problem, demand, core)
        worth = problem.instance.weight + 1e-9
        sends = demand.min_duration > 0
        wanted = state.admitted & sends
        waiting = admissions.by_value_density(admissions.possible & sends & ~wanted).tolist()
        plan = best = None
        while wanted.any():
            cost = self._plan_seconds(planner.size(wanted))
            if not budget.allows(cost):
                break
            budget.charge(cost)
            if (plan := planner.plan(wanted, worth, budget.clock)) is None:
                break
            if plan.fits[wanted].all():
                best = plan
                on_time = wanted | (admissions.possible & ~sends)
                if state.closes(problem.value(np.where(on_time, 0, np.inf))):
                    break
            elif best is None:
                wanted[np.argmin(np.where(wanted, plan.part, np.inf))] = False
                continue
            while waiting and not budget.clock.expired():
                wanted = best.fits
                wanted[waiting.pop(0)] = True
                if admissions.fit_by_estimate(wanted):
                    break
            else:
                break
        if (chosen := best or plan) is not None:
            store = SegmentStore()
            network = following(Setup(problem, demand, store), chosen, core)
            done = simulate(demand, network, state.clock.part(1))
            state.offer(done, store.schedule(problem.instance.origin))
