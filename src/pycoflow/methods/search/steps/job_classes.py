"""One priority class for each job, chosen for the least weighted mean slowdown.

A job's slowdown is its time over its time alone. Every plan is scored by simulation. The first plan
puts all jobs into one class, which is fair sharing, and a plan is kept only if it is better. With
few jobs, every plan is tried. Otherwise the search starts from the jobs ordered by compute time per
byte sent, and then changes the classes of jobs that share links.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.simulator import Setup
from pycoflow.methods.policies.simulate import SegmentStore, run_job_classes
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Simulated
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.model.answer import JobPlan
from pycoflow.model.arrays import Floats, Ints, max_by, owners, ranks
from pycoflow.model.demand import graph_of, heads, merge_loads, port_loads
from pycoflow.model.dscp import MOST_JOB_CLASSES
from pycoflow.model.job_times import job_durations, job_times, per_step
from pycoflow.progress import Interrupted, OutOfTime


@dataclass(eq=False, kw_only=True)
class JobClasses(FixedStep):
    name: str = "job classes"
    exact_jobs: int = 4
    """Up to this many jobs that send, every plan is tried. Four jobs have 75."""
    seconds_per_coflow: float = 8e-5
    """The events of one coflow in a simulation."""
    patience_per_job: int = 12
    """Moves in a row that may fail, for each job."""

    required = True

    def applies(self, state: SearchState) -> bool:
        return True

    def usual_effort(self, state: SearchState) -> float:
        return math.inf if state.clock.has_limit else self.seconds

    def is_finished(self, state: SearchState) -> bool:
        """The gap is of another objective than the slowdown."""
        return False

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        fair = state.best
        assert isinstance(fair, Simulated)
        plans = _Plans(state, fair, budget)
        instance = state.problem.instance
        sending = np.unique(instance.job[instance.flow_coflow])
        cost = state.parameters.seconds_per_rate * fair.rates
        cost += self.seconds_per_coflow * len(fair.done)
        with suppress(Interrupted, OutOfTime):
            if len(sending) <= self.exact_jobs or plans.classes == 1:
                plans.try_all(sending)
            else:
                plans.search(cost, self.patience_per_job * len(instance.job_ids))


class _Plan(NamedTuple):
    value: float
    """The jobs' weighted slowdown."""
    job_class: Ints
    slowdown: Floats


class _Plans:
    """Scores plans, and makes the best so far the answer."""

    def __init__(self, state: SearchState, fair: Simulated, budget: WorkBudget) -> None:
        self._state = state
        self._budget = budget
        self._instance = state.routed.problem.instance
        self._jobs = len(self._instance.job_ids)
        self.classes = state.options.classes or 1
        if state.options.dscp is None:
            self.classes = min(self.classes, MOST_JOB_CLASSES)
        one_class = np.zeros(self._jobs, np.int64)
        alone = self._durations_alone(one_class)
        self._alone = per_step(self._instance, alone)
        fair_times = job_times(self._instance, self._completion(fair.done))
        self._first = JobPlan(one_class, alone, fair_times, exact=False)
        self._best = self._scored(one_class, fair.done)
        self._tried = {one_class.tobytes()}
        state.restrict(replace(fair, job_plan=self._first))

    def _completion(self, done: Floats) -> Floats:
        """With round trips."""
        latency = self._state.routed.problem.reduction.latency
        return done[: len(latency)] + latency

    def _durations_alone(self, one_class: Ints) -> Floats:
        """One simulation gives them all, if each job has a copy of the links to itself."""
        state = self._state
        demand, job = state.given, state.problem.instance.job
        used = demand.flows.path >= 0
        keys = job[owners(demand.flows.start), None] * demand.num_links + demand.flows.path
        keys, copy = np.unique(keys[used], return_inverse=True)
        path = demand.flows.path.copy()
        path[used] = copy
        flows = demand.flows._replace(path=path)
        link = keys % max(demand.num_links, 1)
        links = demand.links
        links = links._replace(
            capacity=links.capacity[link], side=links.side[link], local=links.local[link]
        )
        loads = port_loads(flows, links)[0]
        apart = demand._replace(flows=flows, links=links, loads=loads, num_links=len(link))
        setup = Setup(state.problem, apart, SegmentStore(wanted=False), state.options.interval)
        done = run_job_classes(one_class, setup, state.clock).done
        return job_durations(self._instance, self._completion(done))

    def _scored(self, job_class: Ints, done: Floats) -> _Plan:
        times = job_times(self._instance, self._completion(done))
        slowdown = np.divide(times, self._alone, out=np.ones(self._jobs), where=self._alone > 0)
        return _Plan(float(self._instance.job_weight @ slowdown), job_class, slowdown)

    def _new(self, job_class: Ints) -> Ints | None:
        """The plan with its classes numbered from 0, if it is untried and within the classes."""
        job_class = np.unique(job_class, return_inverse=True)[1]
        if job_class.tobytes() in self._tried or job_class.max() >= self.classes:
            return None
        self._tried.add(job_class.tobytes())
        return job_class

    def _try(self, plans: Iterable[Ints | None]) -> None:
        """Simulate these plans two at a time, and keep each that is better than all before it."""
        state = self._state

        def simulate(job_class: Ints | None) -> Simulated | None:
            if job_class is None:
                return None
            found = state.simulate(partial(run_job_classes, job_class), self._budget.clock)
            return replace(found, job_plan=self._first._replace(job_class=job_class))

        wanted = [plan for plan in plans if plan is not None]
        for pair in itertools.zip_longest(wanted[::2], wanted[1::2]):
            for job_class, found in zip(pair, state.both(simulate, *pair), strict=True):
                if found is not None:
                    plan = self._scored(job_class, found.done)
                    if plan.value < self._best.value * (1 - 1e-9):
                        self._best = plan
                        state.choose(found)

    def try_all(self, sending: Ints) -> None:
        """Plans with fewer classes come first, so that a tie goes to the simpler plan."""
        levels = min(self.classes, len(sending))
        plans = itertools.product(range(levels), repeat=len(sending)) if levels > 1 else ()

        def for_all_jobs(chosen: tuple[int, ...]) -> Ints | None:
            job_class = np.full(self._jobs, max(chosen))
            job_class[sending] = chosen
            return self._new(job_class)

        self._try(map(for_all_jobs, sorted(plans, key=lambda plan: len(set(plan)))))
        best = self._state.best
        assert isinstance(best, Simulated) and best.job_plan is not None
        self._state.choose(replace(best, job_plan=best.job_plan._replace(exact=True)))

    def search(self, cost: float, patience: int) -> None:
        state, instance, jobs = self._state, self._instance, self._jobs
        demand, random = state.given, state.random
        loads = merge_loads(demand.loads, state.problem.instance.job, jobs, demand.num_links)
        owner = owners(loads.start)
        busy = np.maximum(max_by(owner, loads.load, jobs), 1e-100)
        compute = job_durations(instance, heads(graph_of(instance), np.zeros(instance.num_coflows)))
        for urgency in (compute / busy, 1 / np.maximum(busy * self._first.alone, 1e-100)):
            place = ranks(np.argsort(-urgency * instance.job_weight, kind="stable"))
            counts = dict.fromkeys((self.classes, 2))
            self._try(self._new(place * count // jobs) for count in counts)
            self._budget.charge(len(counts) * cost)

        def changed(current: _Plan) -> Ints | None:
            """Put a slowed job next to one that shares a link with it, or the reverse."""
            sends = np.diff(loads.start) > 0
            excess = sends * instance.job_weight * np.maximum(current.slowdown - 1, 0)
            for _ in range(patience if excess.sum() > 1e-9 else 0):
                job = random.choice(jobs, p=excess / excess.sum())
                shared = np.isin(loads.port, loads.port[loads.start[job] : loads.start[job + 1]])
                other = random.choice(owner[shared])
                moved, anchor = (job, other) if random.random() < 0.5 else (other, job)
                job_class = 2 * current.job_class  # This leaves room for a class between any two.
                job_class[moved] = job_class[anchor] + random.integers(-1, 2)
                if len(np.unique(job_class)) > self.classes:
                    job_class[moved] += random.choice([-1, 1])
                if (plan := self._new(job_class)) is not None:
                    return plan
            return None

        def move(current: _Plan, _: int) -> _Plan | None:
            if (first := changed(current)) is None:
                return None
            self._try([first, changed(current)])
            return self._best

        climb(self._best, move, self._budget, 2 * cost, patience / 2)
