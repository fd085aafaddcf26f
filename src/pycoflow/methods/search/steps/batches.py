"""Changing many coflows in one placement, and keeping the changes that seem to have helped.

Where a placement is slow, one move for each placement is too few. A trial changes a batch of
coflows, credits each with its own gain and a share of the gains behind it, and places the plan
again with only the changes that gained. A plan is kept only if its real value is better. A round
costs four placements.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pycoflow.engine.offline.adaptive import STYLES
from pycoflow.engine.offline.placement import GIVEN, SPREAD, Plan
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Placed
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step
from pycoflow.model.arrays import Floats, Ints, ranks


@dataclass(eq=False, kw_only=True)
class Batches(Step):
    """Try other rules for the cores and the flows of coflows that end later than estimated."""

    name: str = "batches"
    size: int = 32
    """Coflows that one trial placement changes at once."""

    def cost(self, state: SearchState) -> float:
        return 2 * state.seconds_per_placement

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        place = partial(state.place, demand=state.placed.demand)
        expected = state.placed.expected_completion()
        weight = state.problem.group_weight[state.problem.group]

        def move(current: Placed, _: int) -> Placed | None:
            loss = weight * np.maximum(current.done - expected, 0)
            if not loss.any():
                return None
            count = min(self.size, (int(np.count_nonzero(loss)) + 1) // 2)
            odds = loss / loss.sum()
            picks = [state.random.choice(len(loss), count, False, odds) for _ in range(2)]
            trials = state.both(place, *(_varied(state, current.plan, own) for own in picks))
            plans = [current.plan, current.plan]
            for own, trial in zip(picks, trials, strict=True):
                for n, gain in enumerate(_gains(current, trial, own, weight)):
                    plans[n] = _adopting(plans[n], trial.plan, own[gain > 0])
            return state.keep([current, *trials, *state.both(place, *plans)])

        climb(state.placed, move, budget, self.cost(state))


def _varied(state: SearchState, plan: Plan, coflows: Ints) -> Plan:
    style, core = plan.style.copy(), plan.coflow_core.copy()
    style[coflows] = state.random.integers(1 << 30, size=len(coflows)) % state.random.choice(
        [len(STYLES), 1 << 30], len(coflows)
    )
    if state.problem.splits:
        core[coflows] = state.random.choice([GIVEN, SPREAD], len(coflows))
    return plan._replace(style=style, coflow_core=core)


def _gains(before: Placed, after: Placed, changed: Ints, weight: Floats) -> tuple[Floats, Floats]:
    """What each change gained its own coflow; and that with its share of what later ones gained.

    A coflow's gain is shared, by size, among the changed ones that were ahead of it while it sent.
    """
    ready, done = before.placement.ready, before.done
    rank = ranks(before.plan.order)
    gain = weight * (done - after.done)
    k = changed[:, None]
    meets = (rank[k] < rank) & (ready[k] < done) & (ready < done[k])
    size = meets * before.demand.bottleneck[k]
    others = np.where(np.isin(np.arange(len(gain)), changed), 0, gain)
    shared = size @ (others / np.maximum(size.sum(axis=0), 1e-300))
    return gain[changed], gain[changed] + shared


def _adopting(plan: Plan, other: Plan, coflows: Ints) -> Plan:
    style, core = plan.style.copy(), plan.coflow_core.copy()
    style[coflows], core[coflows] = other.style[coflows], other.coflow_core[coflows]
    return plan._replace(style=style, coflow_core=core)
