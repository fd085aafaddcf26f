"""What the steps of the search share: the ways to place an order, and the best schedule so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from pycoflow.bounds.proof import ACCURACY, Proof
from pycoflow.bounds.strengthening import Strengthening
from pycoflow.engine.offline.adaptive import AS_GIVEN
from pycoflow.engine.offline.placement import GIVEN, SPREAD, Placement, Plan, place
from pycoflow.methods.cores import backwards
from pycoflow.methods.options import Options
from pycoflow.methods.search.colouring import in_matchings
from pycoflow.methods.search.estimate import leads, model_of
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.reordering import Ordering, OrderSearch
from pycoflow.model.arrays import Floats, Ids, Ints, owners
from pycoflow.model.demand import Demand, Flows, longest_first
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

A = TypeVar("A")
B = TypeVar("B")

_UNPROVABLE = 2 * ACCURACY
"""A gap this small may be the bound's own inaccuracy, which no search would close."""


class Candidate(NamedTuple):
    value: float
    plan: Plan
    placement: Placement
    demand: Demand
    """The plan is for its order of flows."""


class PlacementStrategy(NamedTuple):
    """How to turn an order into a schedule."""

    ordering: Ordering
    style: int
    """The order of each coflow's flows, as `adaptive` names them."""
    looks_ahead: bool
    """Whether cores are chosen from the last coflow back, or else from the free time so far.

    Where there is no such choice, it is whether flows make way for later coflows.
    """

    @staticmethod
    def pair(ordering: Ordering, style: int) -> tuple[PlacementStrategy, PlacementStrategy]:
        return PlacementStrategy(ordering, style, True), PlacementStrategy(ordering, style, False)


class SearchState:
    def __init__(
        self,
        problem: Problem,
        demand: Demand,
        proof: Proof,
        plan: Plan,
        placement: Placement,
        clock: Clock,
        options: Options,
    ) -> None:
        """`plan` and `placement` are the paper's."""
        self.problem, self.given, self.options, self.clock = problem, demand, options, clock
        self.bounds = Strengthening(problem, demand, proof, options.thread_count())
        self.best = Candidate(problem.value(placement.completion), plan, placement, demand)
        self.random = np.random.default_rng(options.seed)
        self.seconds_per_placement = (
            PARAMETERS.seconds_per_segment * (placement.size() + len(demand.flows.duration))
            + PARAMETERS.seconds_per_call
        )
        self.seconds_per_placement += PARAMETERS.seconds_per_lane * problem.cores * demand.num_links
        self.pool: ThreadPoolExecutor | None = None
        self._last_seconds = 0.0
        """What the last placement really took, which matters only under a time limit."""
        self._free_form: Schedule | None = None
        self._free_form_value, self._free_form_done = math.inf, placement.completion

    @cached_property
    def demand(self) -> Demand:
        return longest_first(self.given)

    @cached_property
    def orders(self) -> OrderSearch:
        return OrderSearch(self.problem, self.given.graph, model_of(self.problem, self.given))

    def answer(self) -> tuple[Schedule, Ints | None]:
        if self._free_form is not None and self._free_form_value < self.best.value * (1 - 1e-12):
            return self._free_form, None
        return self.best.placement.schedule(self.problem.instance.origin), self.best.plan.order

    @property
    def proof(self) -> Proof:
        return self.bounds.proof

    @property
    def value(self) -> float:
        return min(self.best.value, self._free_form_value)

    @property
    def done(self) -> Floats:
        """The completion times of the best schedule."""
        wins = self._free_form_value < self.best.value
        return self._free_form_done if wins else self.best.placement.completion

    def closes(self, value: float, slack: float = _UNPROVABLE) -> bool:
        return self.problem.is_within(value, self.proof.bound, max(slack, self.options.gap or 0))

    def is_over(self, exactly: bool = False) -> bool:
        """Other methods are tried until the gap is `exactly` zero, so that none wins by a hair."""
        closed = self.closes(self.value, 0 if exactly else _UNPROVABLE)
        needed = max(self.seconds_per_placement / 2, self._last_seconds)
        return closed or self.clock.left() <= needed

    def both(self, function: Callable[[A], B], first: A, second: A) -> tuple[B, B]:
        if self.pool is None:
            return function(first), function(second)
        pending = self.pool.submit(copy_context().run, function, second)
        return function(first), pending.result()

    def place(self, plan: Plan, demand: Demand | None = None) -> Candidate:
        began = self.clock.elapsed()
        placement = place(demand := demand or self.demand, plan, clock=self.clock)
        self._last_seconds = self.clock.elapsed() - began
        return Candidate(self.problem.value(placement.completion), plan, placement, demand)

    def expected_completion(self, plan: Plan) -> Floats:
        """Each coflow's completion under this plan, by the estimate from link loads."""
        return self.orders.rate(plan.order, np.maximum(plan.coflow_core, 0)).done

    def place_as(self, strategy: PlacementStrategy) -> Candidate:
        problem, demand, ordering = self.problem, self.demand, strategy.ordering
        coflow_core, flow_core, count = ordering.core, np.empty(0, np.int32), len(ordering.order)
        if problem.splits:
            coflow_core = np.full(count, GIVEN if strategy.looks_ahead else SPREAD)
            flow_core = backwards(demand, ordering.done)
        lead = np.empty(0)
        if problem.splits or strategy.looks_ahead:
            lead = leads(self.orders.model, ordering.done, ordering.core)
        style = np.full(count, strategy.style)
        return self.place(Plan(ordering.order, coflow_core, flow_core, style, lead))

    def place_in_rounds(self, ordering: Ordering) -> Candidate:
        """Place each coflow as a sequence of matchings, which is best where its flows are alike."""
        demand, colour = self._coloured
        count = len(ordering.order)
        coflow_core, flow_core = ordering.core, np.empty(0, np.int32)
        if self.problem.splits:
            coflow_core, flow_core = np.full(count, SPREAD), colour % np.int32(self.problem.cores)
        plan = Plan(
            ordering.order, coflow_core, flow_core, np.full(count, AS_GIVEN), np.empty(0), colour
        )
        return self.place(plan, demand)

    def place_crossed(self, usual: Candidate, in_rounds: Candidate) -> Candidate:
        """Each coflow as in the one of these that completes it sooner. They follow one order."""
        flows, plan = self.demand.flows, usual.plan
        better = in_rounds.placement.completion < usual.placement.completion
        own = better[owners(flows.start)]
        other = in_rounds.demand.flows
        mixed = Flows(
            flows.start,
            np.where(own, other.number, flows.number),
            np.where(own[:, None], other.path, flows.path),
            np.where(own, other.duration, flows.duration),
        )
        plan = plan._replace(
            coflow_core=np.where(better, in_rounds.plan.coflow_core, plan.coflow_core),
            style=np.where(better, AS_GIVEN, plan.style),
            colour=np.where(own, in_rounds.plan.colour, np.arange(len(own), dtype=np.int32)),
        )
        return self.place(plan, self.demand._replace(flows=mixed))

    @cached_property
    def _coloured(self) -> tuple[Demand, Ids]:
        return in_matchings(self.demand)

    def keep(self, candidates: Iterable[Candidate]) -> Candidate:
        """The best of these, which becomes the answer if it beats that."""
        found = min(candidates, key=lambda candidate: candidate.value)
        if found.value < self.best.value:
            self.best = found
            if (gap := self.problem.gap(found.value, self.proof.bound)) is not None:
                self.clock.say(f"search: gap {gap:.2%}")
        return found

    def offer(self, done: Floats, schedule: Schedule | None) -> None:
        """Consider a schedule that follows no fixed order."""
        if schedule is not None and (value := self.problem.value(done)) < self._free_form_value:
            self._free_form, self._free_form_value, self._free_form_done = schedule, value, done

    def take_proofs_schedule(self) -> None:
        if self.bounds.found is not None:
            self.offer(*self.bounds.found)
