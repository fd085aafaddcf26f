"""The search for the order that is best when only priority classes enforce it.

No estimate captures sharing within a class, so each order is simulated. The search starts from the
unrestricted schedule and the named orders. It then moves a coflow just ahead of one that was active
with it, and keeps a move that loses nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pycoflow.methods.orders.named import named_order
from pycoflow.methods.policies.simulate import simulate_policy
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Candidate, Play, Simulated
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep, Step
from pycoflow.model.arrays import Ints


@dataclass(eq=False, kw_only=True)
class EnforceOrder(FixedStep):
    """Let classes enforce the order in which the unrestricted schedule completes the coflows."""

    name: str = "enforce order"
    required = True

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        order = np.argsort(state.best.done, kind="stable")
        priority = state.best.order
        play = _in_classes(state, order)
        state.restrict(state.task.simulate_checked(state.routed, play, order, state.clock))
        state.unrestricted_order = priority


@dataclass(eq=False, kw_only=True)
class ClassMoves(Step):
    name: str = "class moves"
    named: tuple[str, ...] = ("sebf", "bssi", "lcf", "fifo", "edf", "critical-path", "scf", "ncf")
    most_flows: int = 100_000
    """With more flows, the default effort affords no second simulation."""
    seconds_per_coflow: float = 2e-4
    """The events of one coflow in a simulation."""
    patience_per_coflow: int = 12
    """Moves in a row that may fail, for each coflow."""
    draws: int = 100
    """Coflows that are drawn for one move, in search of one that met an earlier one."""
    _tried_starts: bool = field(default=False, init=False)

    def applies(self, state: SearchState) -> bool:
        order = state.best.order
        return order is not None and len(order) > 1 and state.options.classes != 1

    def cost(self, state: SearchState) -> float:
        assert isinstance(state.best, Simulated)
        rates = state.parameters.seconds_per_rate * state.best.rates
        return rates + self.seconds_per_coflow * len(state.best.done)

    def usual_effort(self, state: SearchState) -> float:
        return self.seconds if len(state.given.flows.duration) <= self.most_flows else 0.0

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        def simulate(order: Ints) -> Candidate:
            return state.keep([state.simulate(_in_classes(state, order), budget.clock, order)])

        def move(current: Candidate, _: int) -> Candidate | None:
            order = self._moved(state, current)
            return None if order is None else simulate(order)

        cost = self.cost(state)
        budget.charge(cost)  # The best order must be simulated again, for the checker.
        if not self._tried_starts:
            self._tried_starts = True
            for name in (None, *self.named):
                if not budget.allows(cost):
                    return
                order = state.unrestricted_order
                if name is not None:
                    order = named_order(name, state.problem, state.given)
                if order is not None:
                    simulate(order)
                    budget.charge(cost)
        climb(state.best, move, budget, cost, self.patience_per_coflow * len(state.best.done))

    def _moved(self, state: SearchState, current: Candidate) -> Ints | None:
        """The order with one coflow just ahead of another that was active with it."""
        order, done, release = current.order, current.done, state.given.graph.release
        assert order is not None
        for _ in range(self.draws):
            here = int(state.random.integers(1, len(order)))
            k, ahead = order[here], order[:here]
            met = np.flatnonzero((done[ahead] > release[k]) & (release[ahead] < done[k]))
            if len(met):
                there = met[-min(int(state.random.geometric(0.4)), len(met))]
                return np.insert(np.delete(order, here), there, k)
        return None


def _in_classes(state: SearchState, order: Ints) -> Play:
    return partial(simulate_policy, order, classes=state.options.classes)
