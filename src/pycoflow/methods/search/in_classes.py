"""The search for the order that is best when only priority classes enforce it.

No estimate captures sharing within a class, so each candidate is simulated. The search starts from
the unrestricted schedule's order and the named orders, and then moves a coflow just ahead of one
that was active with it. It keeps a move that loses nothing. Each move costs one simulation.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.methods.options import Options
from pycoflow.methods.orders.named import named_order
from pycoflow.methods.policies.classes import InClasses
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.budget import WorkBudget, in_rounds
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.model.arrays import Floats, Ints, ranks
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, OutOfTime

_NAMED = ("sebf", "bssi", "lcf", "fifo", "edf", "critical-path", "scf", "ncf")


class ClassSearch:
    def __init__(self, problem: Problem, demand: Demand, options: Options, clock: Clock) -> None:
        self._problem, self._demand, self._options, self._clock = problem, demand, options, clock
        self._random, self._seconds = np.random.default_rng(options.seed), 0.0
        self._value, self._done = np.inf, np.empty(0)

    def run(self, done: Floats, order: Ints | None, bound: float) -> Ints:
        """`done` and `order` are of the best schedule with no limit on classes."""
        problem, options, self._bound = self._problem, self._options, bound
        self._best = np.argsort(done, kind="stable")
        few = len(self._demand.flows.duration) <= PARAMETERS.class_search_flows
        if options.classes == 1 or len(done) < 2 or not (few or options.asks_for_more):
            return self._best
        budget = WorkBudget(self._clock, PARAMETERS.class_search_seconds, 0.8)
        self._try([self._best], budget)
        self._try([] if order is None else [order], budget)
        self._try((named_order(name, problem, self._demand) for name in _NAMED), budget)
        self._climb(budget)
        if options.asks_for_more:
            in_rounds(
                self._clock,
                self._missing,
                lambda s: self._climb(WorkBudget(self._clock, s, 0.8)),
                lambda: False,
            )
        return self._best

    def _missing(self) -> float:
        if not len(self._done):
            return np.inf
        return self._problem.excess(self._value, self._bound, self._options.gap or 0)

    def _try(self, orders: Iterable[Ints], budget: WorkBudget) -> None:
        for order in orders:
            if not budget.allows(2 * self._seconds) or not self._missing():
                return
            store = SegmentStore(wanted=False)
            setup = Setup(self._problem, self._demand, store, self._options.interval)
            network = InClasses(setup, ranks(order).astype(float), self._options.classes or 1)
            try:
                done = simulate(self._demand, network, self._clock.overtime(None))
            except OutOfTime:
                return
            budget.charge(
                seconds_each := PARAMETERS.seconds_per_simulated_segment * store.segments
                + PARAMETERS.seconds_per_simulated_coflow * len(order)
            )
            self._seconds = seconds_each
            if (value := self._problem.value(done)) <= self._value:
                self._value, self._best, self._done = value, order, done

    def _climb(self, budget: WorkBudget) -> bool:
        """Put a coflow just ahead of one active with it. Returns whether the budget ran out."""
        release, idle = self._demand.graph.release, 0
        while (
            len(self._done)
            and idle < PARAMETERS.class_failures_per_coflow * len(release)
            and self._missing()
        ):
            if not budget.allows(2 * self._seconds):
                return True
            order, before = self._best, self._value
            here = int(self._random.integers(1, len(order)))
            ahead = order[:here]
            met = np.flatnonzero(
                (self._done[ahead] > release[order[here]])
                & (release[ahead] < self._done[order[here]])
            )
            if len(met):
                there = met[-min(int(self._random.geometric(0.4)), len(met))]
                self._try([np.insert(np.delete(order, here), there, order[here])], budget)
            idle = 0 if self._value < before else idle + 1
        return False
