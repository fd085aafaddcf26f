"""The default method for the objective `late`: choose which coflows to admit, and repair the
choice.

The first choice comes from the bound's integer program. The admitted coflows are placed by earliest
deadline, and those that still end late are refused. Small instances then test choices exactly with
a linear program. Refused coflows are still sent, after the others. Each step costs one placement or
one program.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pycoflow.bounds.admission import infeasible
from pycoflow.engine.offline.adaptive import NEAR
from pycoflow.engine.offline.placement import GIVEN
from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.methods.cores import by_own_loads
from pycoflow.methods.orders.deadlines import due_of
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.policies.simulate import SegmentStore, run_policy
from pycoflow.methods.search.auto import Search
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.policy_candidates import policy_candidates
from pycoflow.methods.search.state import Candidate, PlacementStrategy
from pycoflow.model.arrays import Flags, Ids, Ints, offsets, owners, spans


class AdmissionSearch(Search):
    def search_by_default(self) -> None:
        assert self.proof.point is not None
        self._admitted: Flags = self._possible & (self.proof.point == 0)
        self._current = self._repair(self._filled(self._admitted))
        self._plan_rates(PARAMETERS.rate_planning_seconds)
        if self.seconds_per_placement < PARAMETERS.fast_placement_seconds and not self.is_over():
            self.choose_starts()
            self.run_policies()
        self._swap(PARAMETERS.swapping_seconds)

    def finish_after_interrupt(self) -> None:
        if "varys-deadline" in policy_candidates(self.problem):
            store = SegmentStore()
            done = run_policy("varys-deadline", Setup(self.problem, self.given, store), self.clock)
            self.offer(done, store.schedule(self.problem.instance.origin))

    def improve(self, ordering: float, polishing: float, thorough: bool = False) -> None:
        self._plan_rates(ordering + polishing / 2)
        self._swap(polishing / 2)

    @cached_property
    def _possible(self) -> Flags:
        return np.isfinite(self.problem.due) & ~infeasible(self.problem, self.given)

    def _order(self, admitted: Flags) -> Ints:
        """The admitted and what they wait for by deadline, and then the others by time alone."""
        due = due_of(self.problem, self.given, admitted)
        return topological(self.given.graph, due, ~self._possible, self.given.min_duration)

    def _fit_by_estimate(self, admitted: Flags) -> bool:
        done = self.orders.rate(self._order(admitted)).done
        return bool((done <= self.problem.due)[admitted].all())

    def _by_value_density(self, coflows: Flags) -> Ints:
        """The coflows with the most weight for their time first."""
        chosen = np.flatnonzero(coflows)
        return chosen[
            np.argsort(
                self.given.min_duration[chosen]
                / np.maximum(self.problem.instance.weight[chosen], 1e-100),
                kind="stable",
            )
        ]

    def _filled(self, admitted: Flags) -> Flags:
        """With every other coflow that the estimate finds room for, as far as that is cheap."""
        admitted, budget = (
            admitted.copy(),
            WorkBudget(self.clock, PARAMETERS.swapping_seconds / 2, 0.2),
        )
        seconds_each = 1e-7 * len(self.given.loads.port) + 2e-4
        for k in self._by_value_density(self._possible & ~admitted):
            if not budget.allows(seconds_each):
                break
            admitted[k] = True
            admitted[k] = self._fit_by_estimate(admitted)
            budget.charge(seconds_each)
        return admitted

    def _place(self, admitted: Flags) -> Candidate:
        ordering = self.orders.rate(self._order(admitted))
        return self.keep(self.both(self.place_as, *PlacementStrategy.pair(ordering, NEAR)))

    def _repair(self, admitted: Flags) -> list[Candidate]:
        """Place the admitted, and refuse those that end late, the first of them first."""
        found = self._place(admitted)
        for _ in range(
            PARAMETERS.repair_rounds
            if self.seconds_per_placement < PARAMETERS.fast_placement_seconds
            else 1
        ):
            if self.is_over():
                break
            finer = self._in_pieces(found, admitted)
            late = np.flatnonzero(admitted & (finer.placement.completion > self.problem.due))
            if (
                not len(late)
                or self.is_over()
                or self.seconds_per_placement >= PARAMETERS.fast_placement_seconds
            ):
                break
            admitted = admitted.copy()
            admitted[late[np.argsort(self.problem.due[late])][: 1 + len(late) // 3]] = False
            found = self._place(admitted)
        return [found]

    def _cores_of(self, found: Candidate) -> Ids:
        core = np.zeros(self.problem.instance.num_flows, np.int32)
        for part in found.placement.segments:
            core[part.flow] = part.core
        return core

    def _in_pieces(self, found: Candidate, admitted: Flags) -> Candidate:
        """The same plan, but admitted coflows that it leaves late go in small pieces."""
        flows, width = found.demand.flows, np.diff(found.demand.flows.start)
        late = np.flatnonzero(
            admitted & (found.placement.completion > self.problem.due) & (width > 1)
        )
        late = late[np.argsort(width[late], kind="stable")]
        late = late[
            np.cumsum(width[late]) * (PARAMETERS.late_flow_pieces - 1)
            <= PARAMETERS.extra_pieces_share * len(flows.duration) + 10_000
        ]
        if not len(late):
            return found
        pieces = np.ones(len(width), np.int64)
        pieces[late] = PARAMETERS.late_flow_pieces
        rounds = owners(offsets(pieces))
        each = spans(flows.start, rounds)
        duration = flows.duration[each] / np.repeat(pieces[rounds], width[rounds])
        finer = flows.take(each, offsets(width * pieces))._replace(duration=duration)
        plan = found.plan._replace(
            coflow_core=np.full(len(width), GIVEN), flow_core=self._cores_of(found)[finer.number]
        )
        return self.keep([self.place(plan, found.demand._replace(flows=finer)), found])

    def _plan_rates(self, seconds: float) -> None:
        """If it is small, test choices exactly: drop what does not fit, then add what does."""
        if len(self.given.graph.pred) or self.is_over():
            return
        from pycoflow.methods.search.rate_plan import Planner, following

        demand, budget = self.demand, WorkBudget(self.clock, seconds, 0.6)
        core = self._cores_of(self.best)[demand.flows.number]
        if self.problem.splits and self.random.random() < 0.5:
            core = by_own_loads(demand)
        planner, worth = Planner(self.problem, demand, core), self.problem.instance.weight + 1e-9
        wanted, plan, best = self._admitted & (demand.min_duration > 0), None, None
        waiting = self._by_value_density(
            self._possible & ~wanted & (demand.min_duration > 0)
        ).tolist()
        while wanted.any() and budget.allows(
            seconds_each := PARAMETERS.seconds_per_plan
            + PARAMETERS.seconds_per_plan_column * planner.size(wanted)
        ):
            budget.charge(seconds_each)
            if (plan := planner.plan(wanted, worth, self.clock)) is None:
                break
            if plan.fits[wanted].all():
                best = plan
                if self.closes(
                    self.problem.late_weight(
                        np.where(wanted | (self._possible & (demand.min_duration == 0)), 0, np.inf)
                    )
                ):
                    break
            elif best is None:
                wanted = wanted.copy()
                wanted[np.argmin(np.where(wanted, plan.part, np.inf))] = False
                continue
            while waiting and not self._fit_by_estimate(wanted := _with(best.fits, waiting[0])):
                waiting.pop(0)
            if not waiting:
                break
            waiting.pop(0)
        if (chosen := best or plan) is not None:
            store = SegmentStore()
            done = simulate(
                demand, following(Setup(self.problem, demand, store), chosen, core), self.clock
            )
            self.offer(done, store.schedule(self.problem.instance.origin))

    def _swap(self, seconds: float) -> None:
        """Admit a late coflow, perhaps in exchange for others, and keep that if no more is late."""
        budget, current = (
            WorkBudget(self.clock, seconds, 0.9),
            self.keep([*self._current, self.best]),
        )
        loads, due, idle = self.given.loads, self.problem.due, 0
        owner = owners(loads.start)
        while (
            idle < 30 + 10 * len(due)
            and budget.allows(2 * self.seconds_per_placement)
            and not self.is_over()
        ):
            admitted = self._possible & (current.placement.completion <= due)
            if not len(late := np.flatnonzero(self._possible & ~admitted)):
                break
            k = self.random.choice(late)
            meets = np.zeros(len(due), bool)
            meets[owner[np.isin(loads.port, loads.port[loads.start[k] : loads.start[k + 1]])]] = (
                True
            )
            release = self.given.graph.release
            others = np.flatnonzero(admitted & meets & (release < due[k]) & (due > release[k]))
            admitted[self.random.permutation(others)[: self.random.integers(3)]], admitted[k] = (
                False,
                True,
            )
            found = self._place(admitted)
            budget.charge(2 * self.seconds_per_placement + 1e-3)
            idle = 0 if found.value < current.value else idle + 1
            current = found if found.value <= current.value else current
        self._current = [current]
        if current.value <= self.value:
            self._admitted = self._possible & (current.placement.completion <= due)


def _with(coflows: Flags, k: int) -> Flags:
    more = coflows.copy()
    more[k] = True
    return more
