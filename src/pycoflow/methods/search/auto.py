"""The default method: the paper's schedule, followed by steps that keep only what is better.

The search starts from the best named orders and online policies, improves the order on a fast
estimate, places it in several ways, and then hill-climbs on real schedules. The best schedule is
never replaced by a worse one, so the paper's guarantee holds for the result. Work is done in pairs,
on two threads if there are two, and the result does not depend on their number. `parameters` sets
what each step may cost.
"""

from __future__ import annotations

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from pycoflow.engine.offline.adaptive import ALL_ALIKE, AS_GIVEN, LOOSE, NEAR, STRICT
from pycoflow.engine.offline.placement import fixed_plan
from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.jit import SMALL, stop_compiling_after
from pycoflow.methods.cores import least_loaded
from pycoflow.methods.orders.named import named_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.policies.simulate import SegmentStore, run_policy
from pycoflow.methods.search.batches import polish_in_batches
from pycoflow.methods.search.blocking import pass_blockers, promote_blocked
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.colouring import mostly_alike
from pycoflow.methods.search.feedback import follow_completions
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.plan_moves import PlanMoves
from pycoflow.methods.search.policy_candidates import matching_may_win, policy_candidates
from pycoflow.methods.search.reordering import Ordering
from pycoflow.methods.search.rounds import ImprovementRounds
from pycoflow.methods.search.state import Candidate, PlacementStrategy, SearchState
from pycoflow.methods.table import ORDERS
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Interrupted, OutOfTime

_STYLES = (NEAR, LOOSE, STRICT, ALL_ALIKE)
"""The orders of a coflow's flows that are tried on all coflows at once, the most useful first."""


class Search(SearchState):
    def run(self) -> tuple[Schedule, Ints | None]:
        """The best schedule, and its order if it follows one."""
        options, clock = self.options, self.clock
        self._chains: list[Ordering] = []
        self._current: list[Candidate] = []
        with suppress(Interrupted), ThreadPoolExecutor(1) as pool, stop_compiling_after(clock):
            threaded = (
                options.thread_count() > 1
                and self.seconds_per_placement > PARAMETERS.threaded_placement_seconds
            )
            self.pool = pool if threaded else None
            if searched := not self.is_over(exactly=True):
                with clock.phase("search"):
                    self.search_by_default()
            if not options.quick_bound:
                with clock.phase("prove"):
                    self.bounds.by_default(self.done, clock, options.gap or 0)
                    self.take_proofs_schedule()
            if options.asks_for_more and searched:
                ImprovementRounds(self, partial(self.improve, thorough=True), self._estimate).run()
            if clock.interrupted:
                self.finish_after_interrupt()
        return self.answer()

    def finish_after_interrupt(self) -> None:
        """Use the moment after Ctrl-C for a quick candidate, if the first schedule may be poor."""

    def search_by_default(self) -> None:
        self._chains = self.choose_starts()
        if self.closes(self._chains[0].value):
            self._place_in_several_ways(self._chains[0], self._chains[0])
        self._current = self._follow(self.run_policies())
        self.improve(
            PARAMETERS.ordering_seconds,
            PARAMETERS.polishing_seconds
            if self.seconds_per_placement < PARAMETERS.moderate_placement_seconds
            else 0,
        )
        self._match_in_order()

    def improve(self, ordering: float, polishing: float, thorough: bool = False) -> None:
        """Reorder, place and polish, for so many estimated seconds."""
        if self.is_over():
            return
        self._chains = self._reorder(self._chains, ordering, thorough)
        current = self._place_in_several_ways(*self._chains, thorough=thorough)
        if current and len(self.given.graph.pred) and (thorough or self._feedback_pays(current)):
            turns = PARAMETERS.fewest_feedback_turns * PARAMETERS.placements_per_feedback
            seconds = max(PARAMETERS.feedback_seconds, turns * self.seconds_per_placement)
            if thorough:
                seconds = PARAMETERS.feedback_share * polishing
                current = self.keep([current, *self._current])
            current = follow_completions(self, current, WorkBudget(self.clock, seconds, 0.5))
            few_moves = self.seconds_per_placement > PARAMETERS.quick_placement_seconds
            polishing = 0 if few_moves and not thorough else max(polishing - seconds, 0)
            self._current = [self.keep([current, *self._current])]
        if current and self._is_slow_across_uplinks and not self.is_over():
            self._current = [self.keep([promote_blocked(self, current), *self._current])]
            budget = WorkBudget(self.clock, polishing, 0.9)
            self._current = [pass_blockers(self, self._current[0], budget)]
        elif current and polishing:
            current = self.keep([current, *self._current])
            if thorough:
                share = (
                    PARAMETERS.batch_share
                    if self.seconds_per_placement < PARAMETERS.moderate_placement_seconds
                    else PARAMETERS.slow_batch_share
                )
                budget = WorkBudget(self.clock, share * polishing, 0.7)
                current, polishing = (
                    polish_in_batches(self, current, budget),
                    polishing * (1 - share),
                )
            self._current = [self.polish(current, polishing)]

    def _feedback_pays(self, current: Candidate) -> bool:
        """Slow placements are repeated only if they are far worse than their estimate."""
        slow = self.seconds_per_placement >= PARAMETERS.moderate_placement_seconds
        loss, net = current.value - self._estimate(), current.value - self.problem.base
        return not slow or loss > PARAMETERS.least_feedback_loss * net

    def _estimate(self) -> float:
        return self._chains[0].value if self._chains else self.value

    def choose_starts(self) -> list[Ordering]:
        """The two most promising of the LPs' orders and the named ones."""
        problem, given, orders = self.problem, self.given, [self.best.plan.order]
        if self.proof.point is not None:
            orders.append(topological(given.graph, self.proof.point))
        for name in self._named_orders():
            if self.is_over(exactly=True):
                break
            orders.append(order := named_order(name, problem, given))
            if self.seconds_per_placement < PARAMETERS.moderate_placement_seconds:
                self.keep(
                    [self.place(fixed_plan(order, least_loaded(problem, given, order)), given)]
                )
        rated = sorted(map(self.orders.rate, orders), key=lambda ordering: ordering.value)
        return [
            rated[0],
            next((other for other in rated if other.value > rated[0].value), rated[0]),
        ]

    def _named_orders(self) -> tuple[str, ...]:
        """Those for deadlines are slow, and of no use without any, unless all is tiny."""
        return ORDERS if self.problem.size <= SMALL else self.problem.objective.orders

    def run_policies(self) -> Floats | None:
        """Keep the best policy's schedule. Returns its completion times."""
        clock, names, runs = (
            self.clock.part(PARAMETERS.policies_share),
            policy_candidates(self.problem),
            [],
        )

        def run(name: str | None) -> tuple[Floats, SegmentStore] | None:
            with suppress(OutOfTime):
                if name and not clock.expired():
                    store = SegmentStore()
                    return run_policy(name, Setup(self.problem, self.given, store), clock), store
            return None

        for pair in itertools.zip_longest(names[::2], names[1::2]):
            if self.is_over(exactly=True):
                break
            for done, store in filter(None, self.both(run, *pair)):
                runs.append(done)
                self.offer(done, store.schedule(self.problem.instance.origin))
        return min(runs, key=self.problem.value, default=None)

    def _match_in_order(self) -> None:
        """Let the matching policy choose the flows, for the orders that the search has found."""
        small = self.problem.size <= SMALL
        if small or self.problem.cores > 1 or not matching_may_win(self.problem) or self.is_over():
            return
        from pycoflow.methods.policies import matching

        def run(keys: Floats) -> tuple[Floats, SegmentStore] | None:
            setup = Setup(self.problem, self.given, store := SegmentStore())
            with suppress(OutOfTime):
                return simulate(self.given, matching.network(setup, keys), self.clock), store
            return None

        for done, store in filter(
            None, self.both(run, self._chains[0].done, self.best.placement.completion)
        ):
            self.offer(done, store.schedule(self.problem.instance.origin))

    def _follow(self, done: Floats | None) -> list[Candidate]:
        """Place coflows in the order in which they completed. Returns the best such, if any."""
        found: list[Candidate] = []
        for _ in range(
            PARAMETERS.reorder_passes
            if self.seconds_per_placement < PARAMETERS.moderate_placement_seconds
            else 1
        ):
            if done is None or self.is_over():
                break
            ordering = self.orders.rate(topological(self.given.graph, done))
            found = [
                self.keep(
                    [*self.both(self.place_as, *PlacementStrategy.pair(ordering, NEAR)), *found]
                )
            ]
            done = found[0].placement.completion
        return found

    def _reorder(self, chains: list[Ordering], seconds: float, thorough: bool) -> list[Ordering]:
        """Improve both orders on the estimate from port loads."""
        for_placing = min(1.0, 2.5 * self.seconds_per_placement / max(self.clock.left(), 1e-9))
        share = (0.4 if self.seconds_per_placement < PARAMETERS.fast_placement_seconds else 0.8) * (
            1 - for_placing
        )

        def improve(start: tuple[Ordering, np.random.Generator]) -> Ordering:
            budget = WorkBudget(self.clock, seconds, share * (1 if self.pool else 0.5), thorough)
            return self.orders.improve(start[0], budget, start[1])

        first, second = zip(chains, self.random.spawn(2), strict=True)
        return sorted(self.both(improve, first, second), key=lambda ordering: ordering.value)

    def _place_in_several_ways(
        self, best: Ordering, second: Ordering, *, thorough: bool = False
    ) -> Candidate | None:
        """As many as are cheap. Returns the best of them."""
        pairs = [
            PlacementStrategy.pair(ordering, style)
            for ordering in (best, second)
            for style in _STYLES
        ]
        current: list[Candidate] = []
        if self._is_slow_across_uplinks and not (
            thorough or self._flows_are_alike or self.is_over()
        ):
            # Across uplinks, arranging the flows more than doubles the segments, for about 1%.
            return self.keep([self.place_as(PlacementStrategy(best, AS_GIVEN, looks_ahead=False))])
        for pair in (
            pairs if self.seconds_per_placement < PARAMETERS.fast_placement_seconds else pairs[:1]
        ):
            if not self.is_over():
                current = [self.keep([*current, *self.both(self.place_as, *pair)])]
        if (
            current
            and not self.is_over()
            and (
                self.seconds_per_placement < PARAMETERS.moderate_placement_seconds
                or self._flows_are_alike
            )
        ):
            usual = current[0]
            tried = [usual, *self.both(self.place_in_rounds, best, second)]
            if self.seconds_per_placement < PARAMETERS.moderate_placement_seconds:
                same = tried[1] if usual.plan.order is best.order else tried[2]
                tried.append(self.place_crossed(usual, same))
            current = [self.keep(tried)]
        return current[0] if current else None

    @property
    def _is_slow_across_uplinks(self) -> bool:
        slow = self.seconds_per_placement >= PARAMETERS.moderate_placement_seconds
        return slow and self.given.flows.path.shape[1] > 2 and not self.problem.splits

    @cached_property
    def _flows_are_alike(self) -> bool:
        return mostly_alike(self.given)

    def polish(self, current: Candidate, seconds: float) -> Candidate:
        """Hill-climb on real schedules, mostly at the coflows that end later than estimated."""
        budget = WorkBudget(self.clock, seconds, 0.7)
        changes, turn, idle = PlanMoves(self.problem, current.demand, self.random), 0, 0
        place = partial(self.place, demand=current.demand)
        max_failures = 20 + 10 * len(current.plan.order)
        while (
            idle < max_failures and budget.allows(self.seconds_per_placement) and not self.is_over()
        ):
            if turn % PARAMETERS.refresh_turns == 0:
                expected = self.expected_completion(current.plan)
                loss = np.maximum(current.placement.completion - expected, 0)
                odds = np.cumsum(loss + (self.orders.model.floor - self.orders.model.ready))
            picks = np.searchsorted(odds, self.random.random(2) * odds[-1])
            first, second = (changes.of(current.plan, current.placement, int(k)) for k in picks)
            found = self.keep(self.both(place, first, second))
            turn, idle = turn + 1, 0 if found.value < current.value else idle + 1
            current = found if found.value <= current.value else current
            budget.charge(self.seconds_per_placement)
        return current
