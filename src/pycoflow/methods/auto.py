"""The default method: the paper's schedule, and then a search that keeps only what is better.

The order is searched on a quick model, and the best orders are placed for real. Where placing is
cheap, the search goes on over real schedules, and also tries the online policies. Work is done in
pairs, on two threads if there are two, so the result does not depend on their number.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from pycoflow.bounds.proof import ACCURACY, Proof
from pycoflow.engine.placement import GIVEN, SPREAD, Placement, Plan, fixed_plan, place
from pycoflow.methods.changes import Changes
from pycoflow.methods.cores import backwards, least_loaded
from pycoflow.methods.effort import Effort
from pycoflow.methods.lanes import leads, model_of
from pycoflow.methods.names import ORDERS
from pycoflow.methods.ordering import Ordering, OrderSearch
from pycoflow.methods.orders import named_order, topological
from pycoflow.methods.policies import Simulated, run_policy
from pycoflow.methods.rivals import rivals
from pycoflow.model.demand import Demand, longest_first
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, OutOfTime

A = TypeVar("A")
B = TypeVar("B")

# The default effort, in the rough seconds of `Effort`.
_ORDERING, _POLISHING = 0.8, 1.5
_CHEAP = 0.02
"""Below this price of a placement, many can be tried."""
_UNPROVABLE = 2 * ACCURACY
"""A gap this small may be the bound's own inaccuracy, which no search would close."""


class Found(NamedTuple):
    value: float
    plan: Plan
    placement: Placement


class Search:
    def __init__(
        self,
        problem: Problem,
        demand: Demand,
        proof: Proof,
        plan: Plan,
        placement: Placement,
        clock: Clock,
        seed: int,
    ) -> None:
        """`plan` and `placement` are the paper's."""
        self.problem, self.given, self.proof, self.clock = problem, demand, proof, clock
        self.best = Found(problem.value(placement.completion), plan, placement)
        self._random = np.random.default_rng(seed)
        self._price = 1.2e-7 * (placement.size() + len(demand.flows.src)) + 2e-4
        self._price += 2e-8 * problem.cores * demand.ports
        self._pool: ThreadPoolExecutor | None = None
        self._online: Simulated | None = None
        self._online_value = math.inf

    @cached_property
    def demand(self) -> Demand:
        return longest_first(self.given)

    @cached_property
    def orders(self) -> OrderSearch:
        return OrderSearch(self.problem, self.given.graph, model_of(self.problem, self.given))

    def run(self, threads: int) -> Found | Simulated:
        if self._over(0):
            return self.best
        with ThreadPoolExecutor(1) as pool:
            self._pool = pool if threads > 1 and self._price > 5e-4 else None
            chains = self._starts()
            if self._closes(chains[0].value):
                self._realise(chains[0], chains[0])
            learnt = self._learn_from_policies()
            while not self._over():
                chains = self._reorder(chains)
                current = self._realise(*chains)
                if current and (self._price < _CHEAP or self.clock.limit is not None):
                    learnt = [self._polish(self._keep([current, *learnt]))]
                if self.clock.limit is None:
                    break
        wins = self._online_value < self.best.value * (1 - 1e-12)
        return self._online if self._online and wins else self.best

    def _learn_from_policies(self) -> list[Found]:
        """Keep the best policy's schedule, and place coflows in the order that it completes them.

        Returns the best such placement, if there is one.
        """
        clock, names, least = self.clock.part(0.4), rivals(self.problem), None

        def simulate(name: str | None) -> Simulated | None:
            with suppress(OutOfTime):
                if name and not clock.expired():
                    return run_policy(name, self.problem, self.given, None, clock)
            return None

        for pair in itertools.zip_longest(names[::2], names[1::2]):
            for run in filter(None, () if self._over(0) else self._both(simulate, *pair)):
                value = self.problem.value(done := run.verdict._completion)
                least = done if least is None else min(least, done, key=self.problem.value)
                if run.schedule is not None and value < self._online_value:
                    self._online, self._online_value = run, value
        learnt: list[Found] = []
        for _ in range(4 if self._price < 5 * _CHEAP else 1):
            if least is None or self._over():
                break
            ordering = self.orders.rate(topological(self.given.graph, least))
            placed = self._both(self._place_as, (ordering, 0), (ordering, 1))
            learnt = [self._keep([*placed, *learnt])]
            least = learnt[0].placement.completion
        return learnt

    def _closes(self, value: float, slack: float = _UNPROVABLE) -> bool:
        gap = self.problem.gap(value, self.proof.bound)
        return gap is not None and gap <= slack

    def _over(self, slack: float = _UNPROVABLE) -> bool:
        """Other methods are tried with no `slack`, so that none of them wins by a hair."""
        closed = self._closes(min(self.best.value, self._online_value), slack)
        return closed or self.clock.left() <= self._price / 2

    def _both(self, function: Callable[[A], B], first: A, second: A) -> tuple[B, B]:
        if self._pool is None:
            return function(first), function(second)
        pending = self._pool.submit(function, second)
        return function(first), pending.result()

    def _place(self, plan: Plan, demand: Demand | None = None) -> Found:
        placement = place(demand or self.demand, plan, self.problem.cores)
        return Found(self.problem.value(placement.completion), plan, placement)

    def _keep(self, candidates: Iterable[Found]) -> Found:
        """The best of these, which becomes the answer if it beats that."""
        found = min(candidates, key=lambda candidate: candidate.value)
        if found.value < self.best.value:
            self.best = found
            if (gap := self.problem.gap(found.value, self.proof.bound)) is not None:
                self.clock.say(f"search: gap {gap:.2%}")
        return found

    def _starts(self) -> list[Ordering]:
        """The two most promising of the LPs' orders and the named ones."""
        problem, given, orders = self.problem, self.given, [self.best.plan.order]
        if self.proof.point is not None:
            orders.append(topological(given.graph, self.proof.point))
        own = given.alone(problem.cores, problem.splits)
        for name in ORDERS:
            if self._over(0):
                break
            orders.append(order := named_order(name, problem, given, own))
            if self._price < 5 * _CHEAP:
                self._keep(
                    [self._place(fixed_plan(order, least_loaded(problem, given, order)), given)]
                )
        rated = sorted(map(self.orders.rate, orders), key=lambda ordering: ordering.value)
        return [
            rated[0],
            next((other for other in rated if other.value > rated[0].value), rated[0]),
        ]

    def _reorder(self, chains: list[Ordering]) -> list[Ordering]:
        reserve = min(1.0, 2.5 * self._price / max(self.clock.left(), 1e-9))
        fraction = (0.4 if self._price < _CHEAP else 0.8) * (1 - reserve)

        def improve(start: tuple[Ordering, np.random.Generator]) -> Ordering:
            effort = Effort(self.clock, _ORDERING, fraction * (1 if self._pool else 0.5))
            return self.orders.improve(start[0], effort, start[1])

        first, second = zip(chains, self._random.spawn(2), strict=True)
        return sorted(self._both(improve, first, second), key=lambda ordering: ordering.value)

    def _place_as(self, way: tuple[Ordering, int]) -> Found:
        """Place an ordering in one of the numbered ways of choosing cores and flows."""
        ordering, variant = way
        problem, demand, count = self.problem, self.demand, len(ordering.order)
        coflow_core, flow_core = ordering.core, np.empty(0, np.int32)
        if problem.splits:
            coflow_core = np.full(count, SPREAD if variant % 2 else GIVEN)
            flow_core = backwards(demand.flows, ordering.done, demand.ports, problem.cores)
        lead = leads(self.orders.model, ordering.done, ordering.core)
        style = np.full(count, 1 + variant // 2)
        with_lead = problem.splits or variant % 2 == 0
        lead = lead if with_lead else lead[:0]
        return self._place(Plan(ordering.order, coflow_core, flow_core, style, lead))

    def _realise(self, best: Ordering, second: Ordering) -> Found | None:
        """Place the orders in several ways, as far as that is cheap. Returns the best of those."""
        ways = [((o, v), (o, v + 1)) for o in (best, second) for v in (0, 2, 4, 10)]
        current: list[Found] = []
        for pair in ways if self._price < _CHEAP else ways[:1]:
            if not self._over():
                placed = self._both(self._place_as, *pair)
                current = [self._keep([*current, *placed])]
        return current[0] if current else None

    def _polish(self, current: Found) -> Found:
        """Hill-climb on real schedules, mostly at the coflows that lose most against the model."""
        effort = Effort(self.clock, _POLISHING, 0.7 if self._price < _CHEAP else 0.3)
        changes, turn, idle = Changes(self.problem, self.demand, self._random), 0, 0
        count, model = len(current.plan.order), self.orders.model
        while idle < 20 + 10 * count and effort.allows(self._price) and not self._over():
            if turn % 25 == 0:
                expected = self.orders.rate(
                    current.plan.order, np.maximum(current.plan.coflow_core, 0)
                )
                loss = np.maximum(current.placement.completion - expected.done, 0)
                odds = np.cumsum(loss + (model.floor - model.ready))
            picks = np.searchsorted(odds, self._random.random(2) * odds[-1])
            first, second = (changes.of(current.plan, current.placement, int(k)) for k in picks)
            found = self._keep(self._both(self._place, first, second))
            turn, idle = turn + 1, 0 if found.value < current.value else idle + 1
            current = found if found.value <= current.value else current
            effort.charge(self._price)
        return current
