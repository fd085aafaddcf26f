"""One priority class for each job, chosen for the least weighted mean slowdown.

A job's slowdown is its time over its time alone. Every plan is scored by simulation. The first plan
puts all jobs into one class, which is fair sharing, and a plan is kept only if it is better. With
few jobs, every plan is tried. Otherwise the search starts from the jobs ordered by compute time per
byte sent, and then changes the classes of jobs that share links. Each plan costs one simulation.
"""

from __future__ import annotations

import itertools

import numpy as np

from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.methods.options import Options
from pycoflow.methods.policies import job_classes
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.model.answer import JobPlan, job_durations
from pycoflow.model.arrays import Floats, Ints, max_by, owners, ranks
from pycoflow.model.demand import Demand, graph_of, heads, merge_loads, port_loads
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Interrupted, OutOfTime


class JobClassSearch:
    def __init__(self, problem: Problem, demand: Demand, options: Options, clock: Clock) -> None:
        """`demand` is that of the problem without round trips."""
        self._problem, self._demand, self._options, self._clock = problem, demand, options, clock
        self._jobs = len(problem.instance.job_ids)
        self._classes = options.classes or 1
        self._seconds = 0.0
        self._tried: set[bytes] = set()
        self._best = np.zeros(self._jobs, np.int64)
        self._fair = self._times = self._simulate(self._best, demand, clock)
        self._alone = self._times_alone()

    def run(self) -> JobPlan:
        sending = np.unique(self._problem.instance.job[self._problem.instance.flow_coflow])
        exact = len(sending) <= PARAMETERS.exact_class_jobs or self._classes == 1
        try:
            if exact:
                self._try_all(sending)
            else:
                self._search()
        except (Interrupted, OutOfTime):
            exact = False
        return JobPlan(self._best, self._alone, self._fair, exact)

    def _simulate(self, classes: Ints, demand: Demand, clock: Clock) -> Floats:
        """Each job's time."""
        reduction, store = self._problem.reduction, SegmentStore(wanted=False)
        setup = Setup(reduction.problem, demand, store, self._options.interval)
        done = simulate(demand, job_classes.network(setup, classes), clock)
        self._seconds = PARAMETERS.seconds_per_simulated_segment * store.segments
        self._seconds += PARAMETERS.seconds_per_job_coflow * len(done)
        return job_durations(
            self._problem.instance, done[: len(reduction.latency)] + reduction.latency
        )

    def _times_alone(self) -> Floats:
        """One simulation gives them all, if each job has a copy of the links to itself."""
        demand, job = self._demand, self._problem.reduction.problem.instance.job
        flows, links, seconds = demand.flows, demand.links, self._seconds
        used = flows.path >= 0
        keys = (job[owners(flows.start), None] * demand.num_links + flows.path)[used]
        keys, copy = np.unique(keys, return_inverse=True)
        path, link = flows.path.copy(), keys % max(demand.num_links, 1)
        path[used] = copy
        flows = flows._replace(path=path)
        links = links._replace(
            capacity=links.capacity[link], side=links.side[link], local=links.local[link]
        )
        loads = port_loads(flows, links)[0]
        apart = demand._replace(flows=flows, links=links, loads=loads, num_links=len(link))
        alone = self._simulate(self._best, apart, self._clock)
        self._seconds = seconds
        return alone

    def _slowdowns(self, times: Floats) -> Floats:
        return np.divide(times, self._alone, out=np.ones(self._jobs), where=self._alone > 0)

    def _try(self, classes: Ints) -> bool:
        """Keep this plan if it is better. Returns whether it was."""
        classes = np.unique(classes, return_inverse=True)[1]
        if classes.tobytes() in self._tried or not classes.any():
            return False
        self._tried.add(classes.tobytes())
        times, weight = (
            self._simulate(classes, self._demand, self._clock.part(1)),
            self._problem.instance.job_weight,
        )
        better = weight @ self._slowdowns(times) < weight @ self._slowdowns(self._times) * (
            1 - 1e-9
        )
        if better:
            self._best, self._times = classes, times
        return bool(better)

    def _try_all(self, sending: Ints) -> None:
        """Plans with fewer classes come first, so that a tie goes to the simpler plan."""
        levels = range(min(self._classes, len(sending)))
        for chosen in sorted(
            itertools.product(levels, repeat=len(sending) * (len(levels) > 1)),
            key=lambda c: len(set(c)),
        ):
            if chosen:
                classes = np.full(self._jobs, max(chosen))
                classes[sending] = chosen
                self._try(classes)

    def _search(self) -> None:
        instance, demand, limit = self._problem.instance, self._demand, self._clock.limit
        loads = merge_loads(
            demand.loads, self._problem.reduction.problem.instance.job, self._jobs, demand.num_links
        )
        owner = owners(loads.start)
        busy = np.maximum(max_by(owner, loads.load, self._jobs), 1e-100)
        compute = job_durations(instance, heads(graph_of(instance), np.zeros(instance.num_coflows)))
        budget = WorkBudget(
            self._clock, PARAMETERS.job_class_seconds if limit is None else np.inf, 0.9
        )
        for urgency in (compute / busy, 1 / np.maximum(busy * self._alone, 1e-100)):
            place = ranks(np.argsort(-urgency * instance.job_weight, kind="stable"))
            for count in dict.fromkeys((self._classes, min(self._classes, 2))):
                self._try(place * count // self._jobs)
                budget.charge(self._seconds)

        random, failures = np.random.default_rng(self._options.seed), 0
        while failures < PARAMETERS.class_failures_per_coflow * self._jobs and budget.allows(
            self._seconds
        ):
            excess = instance.job_weight * np.maximum(self._slowdowns(self._times) - 1, 0)
            if excess.sum() <= 1e-9:
                break
            job = random.choice(self._jobs, p=excess / excess.sum())
            shared = np.isin(loads.port, loads.port[loads.start[job] : loads.start[job + 1]])
            other = random.choice(owner[shared])
            # Doubling leaves room for a new class between any two.
            classes = 2 * self._best
            moved, anchor = (job, other) if random.random() < 0.5 else (other, job)
            classes[moved] = classes[anchor] + random.integers(-1, 2)
            if len(np.unique(classes)) > self._classes:
                classes[moved] += random.choice([-1, 1])
            tried = len(self._tried)
            improved = len(np.unique(classes)) <= self._classes and self._try(classes)
            budget.charge(self._seconds * (len(self._tried) - tried))
            failures = 0 if improved else failures + 1
