"""The search for an order, and for whole coflows' cores, on the estimate from link loads.

It is an iterated local search. Sweeps of best insertion run until they stall, and a sweep with
random weights then leaves the local optimum. Where precedence or jobs tie coflows together, random
moves follow. Every order stays topological, and the best is never lost. A sweep is linear in the
coflows, since it works in windows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Ordering, Routed
from pycoflow.methods.search.estimate import idle_lanes
from pycoflow.methods.search.insertion import WINDOW, sweep, window_edges
from pycoflow.methods.search.order_moves import DRAWS, GroupWeights, descend
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step, catching_up
from pycoflow.model.arrays import Floats, ranks, sum_by
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


@dataclass(eq=False, kw_only=True)
class Reorder(Step):
    name: str = "reorder"
    seconds_per_load: float = 1.5e-8
    """Serving one coflow on one link in the estimate."""
    seconds_per_released_load: float = 4e-8
    """The same with releases, which break a link's busy time into many periods."""
    window_with_precedence: int = 250
    """The default window with precedence, where real placements gain more than long sweeps."""
    essential_sweeps: int = 3
    """Sweeps that run at any cost. With precedence and many windows, only one does."""
    weight_noise: float = 0.15
    """The log-normal spread of the weights in a sweep that leaves a local optimum."""
    weight_noise_with_cores: float = 0.4
    """The same where whole coflows choose cores, whose local optima are deeper."""
    stalled_gain: float = 2e-4
    """A sweep that gains less than this share of the value has stalled."""
    thorough_failures: int = 30
    """Stalled sweeps in a row after which even a long search stops reordering."""

    def applies(self, state: SearchState) -> bool:
        return bool(state.orders)

    def cost(self, state: SearchState) -> float:
        """Less would not be worth the placements that follow."""
        return 4 * state.seconds_per_placement

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        """Improve both orders, each with the whole budget. Time is left to place them."""
        for_placing = min(1.0, 2.5 * state.seconds_per_placement / max(budget.clock.left(), 1e-9))
        share = (1 - for_placing) * (0.5 if state.places_fast else 1)
        share *= 1 if state.is_threaded else 0.5

        def improve(start: tuple[Ordering, np.random.Generator]) -> tuple[Ordering, float]:
            own = replace(budget, clock=budget.clock.part(share))
            return self.improve(state.routed, start[0], own, start[1]), own.spent

        before = state.orders[0].value
        runs = state.both(improve, *zip(state.orders, state.random.spawn(2), strict=True))
        budget.charge(max(spent for _, spent in runs) + 2 * state.seconds_per_placement)
        state.orders = sorted((ordering for ordering, _ in runs), key=lambda each: each.value)
        behind = state.placed.value - state.value
        self.pending_gain = catching_up(before - state.orders[0].value, behind)

    def improve(
        self, routed: Routed, best: Ordering, budget: WorkBudget, random: np.random.Generator
    ) -> Ordering:
        """Insertion costs coflows on their own; where they depend on others, moves follow."""
        coupled = len(routed.model.pred) > 0 or routed.reduced.objective.term is not Term.COFLOW
        best = self._insert(routed, best, budget, random, perturb=not coupled)
        return self._descend(routed, best, budget, random) if coupled else best

    def _seconds_per_load(self, routed: Routed) -> float:
        released = routed.given.graph.release.any()
        return self.seconds_per_released_load if released else self.seconds_per_load

    def _insert(
        self,
        routed: Routed,
        best: Ordering,
        budget: WorkBudget,
        random: np.random.Generator,
        perturb: bool,
    ) -> Ordering:
        """Sweep until it stops paying. To `perturb` is then to sweep once with noisy weights."""
        problem, cores = routed.reduced, routed.model.cores
        tied = len(routed.model.pred) > 0
        longest = self.window_with_precedence if tied and not budget.thorough else WINDOW
        if len(window_edges(best.ready, best.done, 0, longest)) > 2:
            best = _by_completion(routed, best)  # Only then does a window hold coflows that meet.
        noise = self.weight_noise_with_cores if cores > 1 else self.weight_noise
        patience = 1
        if perturb:
            patience = self.thorough_failures if budget.thorough else 3 * cores
        essential = 1 if tied and len(best.order) > 3 * longest else self.essential_sweeps
        current = best
        stalled = False
        failures = 0
        cost = 0.0
        for turn in itertools.count():
            forced = turn < essential and budget.clock.left() > cost
            if failures >= patience or not (forced or budget.allows(cost)):
                break
            perturbed = stalled and perturb
            current = best if perturbed else current
            weight = _weights(problem, current)
            if perturbed:
                weight = weight * random.lognormal(0, noise, len(weight))
            shift = int(random.integers(1 << 30))
            edges = window_edges(current.ready, current.done, shift, longest)
            in_time = itertools.takewhile(lambda _: not budget.clock.expired(), edges)
            swept, work = swept_once(routed, current, weight, in_time, eager=turn % 3 == 1)
            cost = self._seconds_per_load(routed) * work + 5e-4
            budget.charge(cost)
            least_gain = self.stalled_gain * (current.value - problem.base)
            stalled = not perturbed and current.value - swept.value <= least_gain
            if swept.value < best.value:
                best = swept
                failures = 0
            current = swept
            failures += stalled
        return best

    def _descend(
        self, routed: Routed, best: Ordering, budget: WorkBudget, random: np.random.Generator
    ) -> Ordering:
        problem, model, count = routed.reduced, routed.model, len(best.order)
        groups = GroupWeights(problem.group, problem.group_weight, problem.instance.job.copy())
        loads = len(model.port) + len(model.pred) + 3 * count
        each = self._seconds_per_load(routed) * loads + 1e-9 * model.num_links * model.cores
        tries = int(min(max(0.04 / each, 4), 20 * count))
        busy = idle_lanes(model)

        def move(current: Ordering, _: int) -> Ordering:
            order, core = current.order.copy(), current.core.copy()
            draws = random.random((tries, DRAWS))
            descend(model, routed.given.graph, groups, order, core, busy, draws)
            return routed.estimate(order, core)

        # The descent breaks ties by a small term of its own, for which it may lose a little.
        return climb(best, move, budget, tries * each, 60 * count / tries, tolerance=1e-7)


def _weights(problem: Problem, current: Ordering) -> Floats:
    """A group's weight goes mostly to the members that end last."""
    if problem.objective.term is Term.COFLOW:
        return problem.group_weight
    last = problem.group_times(current.done)[problem.group]
    nearness = (current.done / np.maximum(last, 1e-300)) ** 4 + 1e-9
    total = sum_by(problem.group, nearness, len(problem.group_weight))
    per_nearness: Floats = problem.group_weight / np.maximum(total, 1e-300)
    return per_nearness[problem.group] * nearness


def swept_once(
    routed: Routed, start: Ordering, weight: Floats, edges: Iterable[int], eager: bool
) -> tuple[Ordering, int]:
    """The order after one sweep from its own ready times, and the work done."""
    floor = start.ready + (routed.model.floor - routed.model.ready)
    model = routed.model._replace(ready=start.ready, floor=floor)
    order, core = start.order.copy(), start.core.copy()
    work = sweep(model, weight, order, core, edges, eager)
    return _by_completion(routed, routed.estimate(order, core)), work


def _by_completion(routed: Routed, given: Ordering) -> Ordering:
    """Earliest completion first delays nobody, and lets the next sweep find other moves."""
    order = topological(routed.given.graph, given.done, ranks(given.order))
    again = routed.estimate(order, given.core)
    return again if again.value <= given.value * (1 + 1e-12) else given
