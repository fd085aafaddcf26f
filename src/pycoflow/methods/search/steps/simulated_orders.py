"""The search for an order where list schedules are no answer, so that each order is simulated.

That is so if only priority classes enforce the order, or if routed flows are too many to place. The
search tries some promising orders. It then moves a coflow just ahead of one that was active with
it, and keeps a move that loses nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pycoflow.methods.orders.named import named_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.policies.simulate import simulate_policy
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Candidate, Play, Simulated
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep, Step
from pycoflow.methods.search.steps.reorder import Reorder
from pycoflow.model.arrays import Ints
from pycoflow.progress import Clock


@dataclass(eq=False, kw_only=True)
class EnforceOrder(FixedStep):
    """Let classes enforce the order in which the unrestricted schedule completes the coflows."""

    name: str = "enforce order"
    required = True

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        order = np.argsort(state.best.done, kind="stable")
        priority = state.best.order
        play = _play(state, order)
        state.restrict(state.task.simulate_checked(state.routed, play, order, state.clock))
        state.unrestricted_order = priority


@dataclass(eq=False, kw_only=True)
class SimulatedOrders(Step):
    name: str = "simulated orders"
    named: tuple[str, ...] = ("sebf", "bssi", "lcf", "fifo", "edf", "critical-path", "scf", "ncf")
    most_flows: int = 100_000
    """With more flows, the default effort affords no second simulation."""
    seconds_per_coflow: float = 2e-4
    """The events of one coflow in a simulation."""
    patience_per_coflow: int = 12
    """Moves in a row that may fail, for each coflow."""
    draws: int = 100
    """Coflows that are drawn for one move, in search of one that met an earlier one."""
    reordering_seconds: float = 0.8
    """Improving a policy's order of completions on the estimate, before it is simulated."""
    _current: Candidate | None = field(default=None, init=False)
    _starts: Iterator[Ints] | None = field(default=None, init=False)

    def applies(self, state: SearchState) -> bool:
        simulated = isinstance(state.best, Simulated)
        return simulated and len(state.best.done) > 1 and state.options.classes != 1

    def cost(self, state: SearchState) -> float:
        assert isinstance(state.best, Simulated)
        rates = state.parameters.seconds_per_rate * state.best.rates
        return rates + self.seconds_per_coflow * len(state.best.done)

    def usual_effort(self, state: SearchState) -> float:
        return self.seconds if len(state.given.flows.duration) <= self.most_flows else 0.0

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        def simulate(order: Ints) -> Candidate:
            # The last part of a time limit is needed to simulate the order again, for the checker.
            clock = budget.clock.part(0.4)
            return state.keep([state.simulate(_play(state, order), clock, order)])

        def move(current: Candidate, _: int) -> Candidate | None:
            order = self._moved(state, current)
            return None if order is None else simulate(order)

        cost = self.cost(state)
        self._starts = self._starts or self._promising(state, budget.clock)
        while budget.allows(cost) and (order := next(self._starts, None)) is not None:
            self._current = simulate(order)
            budget.charge(cost)
        # A policy's schedule has no order to change, even while it is the best.
        if current := self._current if state.best.order is None else state.best:
            patience = self.patience_per_coflow * len(current.done)
            self._current = climb(current, move, budget, cost, patience)

    def _promising(self, state: SearchState, clock: Clock) -> Iterator[Ints]:
        if state.unrestricted_order is not None:
            yield state.unrestricted_order
        elif state.best.order is None:
            start = state.routed.estimate(topological(state.given.graph, state.best.done))
            budget = WorkBudget(clock.part(0.25), self.reordering_seconds)
            yield Reorder().improve(state.routed, start, budget, state.random).order
        if state.options.classes is not None:
            yield from (named_order(name, state.problem, state.given) for name in self.named)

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


def _play(state: SearchState, order: Ints) -> Play:
    return partial(simulate_policy, order, classes=state.options.classes)
