"""The search for an order, and for whole coflows' cores, on the estimate from link loads.

It is an iterated local search. Sweeps of best insertion run until they stall, and a sweep with
random weights then leaves the local optimum. Where precedence or jobs tie coflows together, random
moves follow. Every order stays topological, and the best is never lost. A sweep is linear in the
coflows, since it works in windows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.estimate import LoadModel, evaluate, idle_lanes
from pycoflow.methods.search.insertion import sweep, window_edges
from pycoflow.methods.search.order_moves import DRAWS, GroupWeights, descend
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.model.arrays import Floats, Ints, ranks, sum_by
from pycoflow.model.demand import Graph
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


class Ordering(NamedTuple):
    """An order and cores, with the model's value and times for them."""

    value: float
    order: Ints
    core: Ints
    ready: Floats
    done: Floats


class OrderSearch:
    def __init__(self, problem: Problem, graph: Graph, model: LoadModel) -> None:
        self.problem, self.graph, self.model = problem, graph, model
        self._per_entry = (
            PARAMETERS.seconds_per_released_load
            if graph.release.any()
            else PARAMETERS.seconds_per_load
        )

    def rate(self, order: Ints, core: Ints | None = None) -> Ordering:
        """With no `core`, each coflow takes the one where it ends soonest."""
        core = np.full(len(order), -1 if self.model.cores > 1 else 0) if core is None else core
        ready, done = evaluate(self.model, self.graph, order, core)
        return Ordering(self.problem.value(done), order, core, ready, done)

    def improve(self, best: Ordering, budget: WorkBudget, random: np.random.Generator) -> Ordering:
        """Insertion costs coflows on their own; where they depend on others, moves follow."""
        coupled = len(self.graph.pred) > 0 or self.problem.objective.term is not Term.COFLOW
        best = self._insert(best, budget, random, not coupled)
        return self._descend(best, budget, random) if coupled else best

    def _insert(
        self, best: Ordering, budget: WorkBudget, random: np.random.Generator, perturb: bool
    ) -> Ordering:
        """Sweep until it stops paying. To `perturb` is then to sweep once with noisy weights."""
        tied = len(self.graph.pred) > 0
        quick = tied and not budget.thorough
        longest = PARAMETERS.window_with_precedence if quick else PARAMETERS.insertion_window
        if len(window_edges(best.ready, best.done, 0, longest)) > 2:
            best = self._by_completion(best)  # Only then does a window hold coflows that meet.
        current, turn, failures, seconds_each = best, 0, 0, 0.0
        noise = (
            PARAMETERS.weight_noise_with_cores if self.model.cores > 1 else PARAMETERS.weight_noise
        )
        stalled, max_failures = (
            False,
            (PARAMETERS.thorough_failures if budget.thorough else 3 * self.model.cores)
            if perturb
            else 1,
        )
        essential = 1 if tied and len(best.order) > longest * 3 else PARAMETERS.essential_sweeps
        while failures < max_failures and budget.allows(seconds_each, essential=turn < essential):
            perturbed = stalled and perturb
            current = best if perturbed else current
            weight = self._weights(current)
            if perturbed:
                weight = weight * random.lognormal(0, noise, len(weight))
            edges = window_edges(
                current.ready, current.done, int(random.integers(1 << 30)), longest
            )
            in_time = itertools.takewhile(lambda _: budget.allows(0, essential=True), edges)
            swept, work = self._sweep(current, weight, in_time, turn % 3 == 1)
            budget.charge(seconds_each := self._per_entry * work + 5e-4)
            gain = current.value - swept.value
            stalled = not perturbed and gain <= PARAMETERS.stalled_gain * (
                current.value - self.problem.base
            )
            if swept.value < best.value:
                best, failures = swept, 0
            current, turn, failures = swept, turn + 1, failures + stalled
        return best

    def _weights(self, current: Ordering) -> Floats:
        """A group's weight goes mostly to the members that end last."""
        problem = self.problem
        if problem.objective.term is Term.COFLOW:
            return problem.group_weight
        last = problem.group_times(current.done)[problem.group]
        nearness = (current.done / np.maximum(last, 1e-300)) ** 4 + 1e-9
        total = sum_by(problem.group, nearness, len(problem.group_weight))
        weights: Floats = (problem.group_weight / np.maximum(total, 1e-300))[
            problem.group
        ] * nearness
        return weights

    def _sweep(
        self, start: Ordering, weight: Floats, edges: Iterable[int], eager: bool
    ) -> tuple[Ordering, int]:
        floor = start.ready + (self.model.floor - self.model.ready)
        order, core = start.order.copy(), start.core.copy()
        work = sweep(
            self.model._replace(ready=start.ready, floor=floor), weight, order, core, edges, eager
        )
        return self._by_completion(self.rate(order, core)), work

    def _by_completion(self, given: Ordering) -> Ordering:
        """Earliest completion first delays nobody, and lets the next sweep find other moves."""
        again = self.rate(topological(self.graph, given.done, ranks(given.order)), given.core)
        return again if again.value <= given.value * (1 + 1e-12) else given

    def _descend(self, best: Ordering, budget: WorkBudget, random: np.random.Generator) -> Ordering:
        problem, model, count = self.problem, self.model, len(best.order)
        groups = GroupWeights(problem.group, problem.group_weight, problem.instance.job.copy())
        seconds_each = (
            self._per_entry * (len(model.port) + len(model.pred) + 3 * count)
            + 1e-9 * model.num_links * model.cores
        )
        tries, busy, idle = int(min(max(0.04 / seconds_each, 4), 20 * count)), idle_lanes(model), 0
        while idle < 60 * count and budget.allows(tries * seconds_each):
            order, core = best.order.copy(), best.core.copy()
            descend(model, self.graph, groups, order, core, busy, random.random((tries, DRAWS)))
            budget.charge(tries * seconds_each)
            moved = self.rate(order, core)
            idle = 0 if moved.value < best.value else idle + tries
            best = moved if moved.value <= best.value * (1 + 1e-7) else best
        return best
