"""What the steps of a run share: the best schedules and bound so far, and ways to make more."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import NamedTuple, TypeVar

import numpy as np

from pycoflow.bounds.proof import ACCURACY, Proof
from pycoflow.engine.offline.placement import GIVEN, SPREAD, Plan, place
from pycoflow.engine.online.simulator import Setup
from pycoflow.methods.cores import backwards
from pycoflow.methods.options import Options
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.candidates import (
    Candidate,
    FreeForm,
    Ordering,
    Placed,
    Play,
    Routed,
    Simulated,
)
from pycoflow.methods.search.estimate import leads
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.model.arrays import Flags, Floats, Ints
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C", bound=Candidate)

_UNPROVABLE = 2 * ACCURACY
"""A gap this small may be the bound's own inaccuracy, which no search would close."""
_ROUNDING = 1e-12
"""A list schedule has fewer segments than others, so it is the answer within this share."""


class Task(NamedTuple):
    """What stays the same throughout a run."""

    options: Options
    parameters: SearchParameters
    seed: int
    simulate_checked: Callable[[Routed, Play, Ints | None, Clock], Simulated]
    """Simulates while the checker reads the segments, so that the result needs no second run."""


class SearchState:
    def __init__(self, task: Task, clock: Clock, proof: Proof, first: Candidate) -> None:
        self.task = task
        self.options = task.options
        self.parameters = task.parameters
        self.random = np.random.default_rng(task.seed)
        self.clock = clock
        """The whole run's. A step that is not required uses its budget's."""
        self.proof = proof
        self.fruitless_provers = 0
        self.has_tried_hashed_routes = False
        self.relaxed = first.routed
        """What the bounds are about. They hold for every choice of routes that is left."""
        self.pool: ThreadPoolExecutor | None = None
        self.last_checked: Simulated | None = None
        """The last simulation to restart from that the checker has already read."""
        self.restart(first)
        self.is_restricted = False
        self.first_answer_at = clock.elapsed()
        """When there first was a schedule with all that the options ask for."""

    def restrict(self, first: Candidate) -> None:
        """Restart from the first schedule that has routes or classes. No earlier one is valid."""
        self.restart(first)
        self.first_answer_at = self.clock.elapsed()

    def restart(self, first: Candidate) -> None:
        """Go on from this schedule alone, which may have other routes."""
        self.is_restricted = True
        self.best = first
        self.routed = first.routed
        self.clock.reserved = first.seconds_to_check()
        if isinstance(first, Simulated) and not first.seconds_to_check():
            self.last_checked = first
        self.orders: list[Ordering] = []
        """The two best orders by the estimate, the better first."""
        self.admitted: Flags | None = None
        """With deadlines as the objective, the coflows that are meant to be on time."""
        self.unrestricted_order: Ints | None = None
        """With classes, the order of the best schedule that had no limit on them."""
        self._placed = first if isinstance(first, Placed) else None
        self.seconds_per_placement = 0.0
        if isinstance(first, Placed):
            parameters, demand = self.parameters, first.demand
            segments = first.placement.size() + len(demand.flows.duration)
            if demand.flows.path.shape[1] > 2:
                segments *= parameters.inner_link_factor
            self.seconds_per_placement = (
                parameters.seconds_per_segment * segments
                + parameters.seconds_per_call
                + parameters.seconds_per_lane * self.problem.cores * demand.num_links
            )

    @property
    def problem(self) -> Problem:
        """On the best schedule's routes, and without round trips."""
        return self.routed.reduced

    @property
    def given(self) -> Demand:
        return self.routed.given

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def can_place(self) -> bool:
        """Whether list schedules are answers. They are not in classes, or for a policy."""
        return self._placed is not None

    @property
    def placed(self) -> Placed:
        """The best list schedule."""
        assert self._placed is not None
        return self._placed

    @property
    def places_fast(self) -> bool:
        return self.seconds_per_placement < self.parameters.fast_placement_seconds

    @property
    def places_slowly(self) -> bool:
        return self.seconds_per_placement >= self.parameters.slow_placement_seconds

    @property
    def has_precedence(self) -> bool:
        return len(self.given.graph.pred) > 0

    def closes(self, value: float, slack: float = _UNPROVABLE) -> bool:
        """Whether a schedule of this value would have the gap that was asked for."""
        return self.problem.is_within(value, self.proof.bound, max(slack, self.options.gap or 0))

    def is_closed(self, slack: float = _UNPROVABLE) -> bool:
        return self.closes(self.value, slack)

    def keep(self, candidates: Iterable[C]) -> C:
        """The best of these, which becomes the answer if it beats that."""
        found = min(candidates, key=lambda candidate: candidate.value)
        if isinstance(found, Placed) and found.value < self.placed.value:
            self._placed = found
        best = found if found.value < self.best.value else self.best
        if self.can_place and best.value >= self.placed.value * (1 - _ROUNDING):
            best = self.placed
        if best is not self.best:
            self.choose(best)
        return found

    def choose(self, candidate: Candidate) -> None:
        """Make this the answer, whatever its value."""
        self.best = candidate
        self.clock.reserved = candidate.seconds_to_check()
        self.say_gap("search")

    def offer(self, done: Floats, schedule: Schedule | None) -> None:
        """Consider a schedule that follows no fixed order."""
        if schedule is not None:
            self.keep([FreeForm(routed=self.routed, done=done, segments=schedule)])

    def say_gap(self, activity: str) -> None:
        if (gap := self.problem.gap(self.value, self.proof.bound)) is not None:
            self.clock.say(f"{activity}: gap {gap:.2%}")

    @property
    def is_threaded(self) -> bool:
        worthwhile = self.seconds_per_placement > self.parameters.threaded_placement_seconds
        return self.options.thread_count() > 1 and (worthwhile or not self.can_place)

    def both(
        self, function: Callable[[A], B], first: A, second: A, *, slow: bool = False
    ) -> tuple[B, B]:
        """Work is done in pairs, so that the result does not depend on the number of threads.

        `slow` work takes far longer than a placement, so it always repays a second thread.
        """
        threaded = self.options.thread_count() > 1 if slow else self.is_threaded
        if self.pool is None or not threaded:
            return function(first), function(second)
        pending = self.pool.submit(copy_context().run, function, second)
        return function(first), pending.result()

    def place(self, plan: Plan, demand: Demand | None = None) -> Placed:
        """The plan's list schedule, by default with each coflow's longest flows first.

        Raises:
            OutOfTime: The run's time is up.
        """
        demand = demand or self.routed.longest_first
        return placed(self.routed, plan, demand, self.clock.part(1))

    def place_order(self, ordering: Ordering, style: int, looks_ahead: bool) -> Placed:
        """The list schedule of an order.

        Args:
            ordering: The order, with the completion times that it is expected to have.
            style: The order of each coflow's flows, as `adaptive` names them.
            looks_ahead: Whether cores are chosen from the last coflow back, or else from the free
                time so far. Where there is no such choice, whether flows make way for later
                coflows.
        """
        count = len(ordering.order)
        coflow_core = ordering.core
        flow_core = np.empty(0, np.int32)
        if self.problem.splits:
            coflow_core = np.full(count, GIVEN if looks_ahead else SPREAD)
            flow_core = backwards(self.routed.longest_first, ordering.done)
        lead = np.empty(0)
        if self.problem.splits or looks_ahead:
            lead = leads(self.routed.model, ordering.done, ordering.core)
        return self.place(Plan(ordering.order, coflow_core, flow_core, np.full(count, style), lead))

    def place_both_ways(self, ordering: Ordering, style: int) -> Placed:
        """The better of looking ahead and not. It is kept."""
        return self.keep(
            self.both(lambda ahead: self.place_order(ordering, style, ahead), True, False)
        )

    def simulate(self, play: Play, clock: Clock, order: Ints | None = None) -> Simulated:
        """Simulate on the best schedule's routes, without keeping or checking the segments."""
        began = clock.elapsed()
        store = SegmentStore(wanted=False)
        run = play(Setup(self.problem, self.given, store, self.options.interval), clock)
        return Simulated(
            routed=self.routed,
            done=run.done,
            order=order,
            play=play,
            rates=run.work,
            took=clock.elapsed() - began,
        )


def placed(routed: Routed, plan: Plan, demand: Demand, clock: Clock, threads: int = 1) -> Placed:
    placement = place(demand, plan, threads, clock)
    return Placed(
        routed=routed,
        done=placement.completion,
        order=plan.order,
        plan=plan,
        placement=placement,
        demand=demand,
    )
