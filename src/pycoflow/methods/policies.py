"""The online policies, run on the simulator and checked as their segments stream."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycoflow.checker import Checker, Verdict
from pycoflow.engine.matching import Matching, Ranking
from pycoflow.engine.online import Network, simulate
from pycoflow.engine.rates import Active
from pycoflow.engine.sharing import AALO, FAIR, VARYS, Sharing
from pycoflow.errors import InputError, ScheduleError
from pycoflow.methods.orders import bssi
from pycoflow.methods.plugins import Aalo, ActiveFlows, Policy
from pycoflow.model.arrays import Floats, Ints, offsets, spans
from pycoflow.model.demand import Demand, Flows, merge_loads, port_loads
from pycoflow.model.draft import amount
from pycoflow.model.problem import Problem, whole_number
from pycoflow.model.schedule import Schedule
from pycoflow.model.units import SIZE_UNITS
from pycoflow.model.usage import Usage
from pycoflow.progress import Clock

MOST_SEGMENTS = 8_000_000
"""A longer schedule is checked and summed up, but not kept."""


class Simulated(NamedTuple):
    verdict: Verdict
    schedule: Schedule | None
    segments: int
    usage: Usage | None
    """Of a schedule that was not kept."""


class _Collector:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.checker = problem, Checker(problem)
        self.parts: list[Schedule] = []
        self.segments = 0
        self.usage: Usage | None = None

    def __call__(self, part: Schedule) -> None:
        self.checker.feed(part)
        self.segments += len(part)
        if self.segments <= MOST_SEGMENTS:
            self.parts.append(part.copy())
            return
        self.usage = self.usage or Usage(self.problem.instance, self.problem.cores)
        for held in (*self.parts, part):
            self.usage.add(held)
        self.parts.clear()


def run_policy(
    policy: str | Aalo | Policy,
    problem: Problem,
    demand: Demand,
    interval: float | None,
    clock: Clock,
) -> Simulated:
    sink, no_queues = _Collector(problem), np.empty(0)
    network: Network
    if policy in ("srpt", "sincronia-online"):
        ranking = None if policy == "srpt" else _bssi_on_remaining(problem, demand)
        network = Matching(problem, demand, sink, ranking)
    elif policy == "aalo" or isinstance(policy, Aalo):
        limits = _queue_limits(policy if isinstance(policy, Aalo) else Aalo(), problem)
        network = Sharing(problem, demand, sink, AALO, interval, limits)
    elif isinstance(policy, str):
        kernel = {"varys": VARYS, "fair": FAIR}[policy]
        network = Sharing(problem, demand, sink, kernel, interval, no_queues)
    else:
        network = Sharing(problem, demand, sink, _ask(policy, problem, demand), interval, no_queues)
    simulate(problem, demand, network, clock)
    schedule = None if sink.usage else Schedule.join(sink.parts, problem.instance.origin)
    return Simulated(sink.checker.verdict(), schedule, sink.segments, sink.usage)


def _queue_limits(aalo: Aalo, problem: Problem) -> Floats:
    queues = whole_number("Aalo's number of queues", aalo.queues, 1)
    first, factor = amount(aalo.first_mb, "first_mb", "Aalo"), amount(aalo.factor, "factor", "Aalo")
    if first == 0 or factor <= 1 or queues > 1000:
        raise InputError(
            "Aalo needs a first queue above 0, a factor above 1 and at most 1000 queues."
        )
    size = first * 1e6 / SIZE_UNITS[problem.instance.size_unit or "MB"]
    with np.errstate(over="ignore"):
        return size / problem.instance.rate * factor ** np.arange(queues - 1.0)


def _bssi_on_remaining(problem: Problem, demand: Demand) -> Ranking:
    """A divisible coflow's load is by port, over all cores. Jobs are ranked whole."""
    flows, width = demand.flows, np.diff(demand.flows.start)

    def rank(active: Ints, left: Floats) -> Ints:
        if len(active) == 1:
            return active
        own = spans(flows.start, active)
        alive = left[own] > 0
        own, start = own[alive], offsets(alive)[offsets(width[active])]
        remaining = Flows(start, flows.number[own], flows.src[own], flows.dst[own], left[own])
        loads = port_loads(remaining, demand.ports)
        if problem.objective != "job-completion":
            return active[bssi(loads, demand.ports, problem.instance.weight[active])]
        jobs, job = np.unique(problem.group[active], return_inverse=True)
        merged = merge_loads(loads, job, len(jobs), demand.ports)
        order = bssi(merged, demand.ports, problem.group_weight[jobs])
        return active[np.argsort(np.argsort(order)[job], kind="stable")]

    return rank


def _ask(policy: Policy, problem: Problem, demand: Demand) -> Callable[[Active, int, float], None]:
    instance = problem.instance

    def allocate(active: Active, coflows: int, now: float) -> None:
        count = active.start[coflows]
        flow = demand.flows.number[active.flow[:count]].astype(np.int64)
        view = ActiveFlows(
            instance,
            now + instance.origin,
            flow,
            instance.flow_coflow[flow].astype(np.int64),
            active.src[:count].astype(np.int64),
            active.dst[:count].astype(np.int64),
            active.left[:count] * instance.rate,
            problem.cores * demand.ports,
        )
        shares = np.asarray(policy.allocate(view), np.float64)
        if shares.shape != (count,) or not ((shares >= -1e-9) & (shares <= 1 + 1e-9)).all():
            raise ScheduleError(
                f"at time {view.now:g} the policy must return {count} shares between 0 and 1."
            )
        active.rate[:count] = shares

    return allocate
