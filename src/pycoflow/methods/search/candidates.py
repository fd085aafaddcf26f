"""The schedules that the search compares. Routes and classes are parts of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycoflow.engine.offline.placement import Placement, Plan, fixed_plan
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import sized
from pycoflow.methods.cores import least_loaded
from pycoflow.methods.policies.simulate import Run
from pycoflow.methods.search.estimate import LoadModel, evaluate, model_of
from pycoflow.model.answer import FlowTimes, JobPlan
from pycoflow.model.arrays import Floats, Ids, Ints, max_by, min_by, owners
from pycoflow.model.demand import Demand, demand_of, longest_first
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

Play = Callable[[Setup, Clock], Run]
"""Simulates a policy, an order or a plan of classes. The segments go to the setup's sink."""

_SECONDS_TO_CHECK_A_FLOW = 7e-7
_SECONDS_TO_CHECK_A_COFLOW = 2e-6
_SECONDS_TO_CHECK_A_SEGMENT = 1e-7


def prepare(problem: Problem) -> Demand:
    """Methods work on the problem without round trips. The checker sees the problem as given."""
    with sized(problem.size):
        return demand_of(problem.reduction.problem)


class Ordering(NamedTuple):
    """An order and each coflow's core, with the estimate's value and times for them."""

    value: float
    order: Ints
    core: Ints
    ready: Floats
    done: Floats


class Routed:
    """A problem with one choice of routes, or with none yet, laid out for the methods."""

    def __init__(self, problem: Problem, demand: Demand | None = None) -> None:
        self.problem = problem
        self.reduced = problem.reduction.problem
        """The problem without round trips, to which all times and values here belong."""
        self.given = demand or prepare(problem)
        """Its demand, with each coflow's flows in the order of the input."""

    @cached_property
    def longest_first(self) -> Demand:
        return longest_first(self.given)

    @cached_property
    def model(self) -> LoadModel:
        return model_of(self.reduced, self.given)

    def fixed_plan(self, order: Ints, flow_core: Ids | None = None) -> Plan:
        """The plan that keeps the input's order of flows, by default with the paper's cores."""
        if flow_core is None:
            flow_core = least_loaded(self.reduced, self.given, order)
        plan = fixed_plan(order, flow_core)
        if not self.reduced.splits:
            plan.coflow_core[:] = 0
            plan.coflow_core[owners(self.given.flows.start)] = flow_core
        return plan

    def estimate(self, order: Ints, core: Ints | None = None) -> Ordering:
        """From link loads. With no `core`, each coflow takes the one where it ends soonest."""
        if core is None:
            core = np.full(len(order), -1 if self.model.cores > 1 else 0)
        ready, done = evaluate(self.model, self.given.graph, order, core)
        return Ordering(self.reduced.value(done), order, core, ready, done)


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """A schedule, of which this class knows only the completion times."""

    routed: Routed
    done: Floats
    order: Ints | None = None
    """The fixed order of the coflows, if it follows one."""

    @cached_property
    def value(self) -> float:
        return self.routed.reduced.value(self.done)

    def schedule(self) -> Schedule:
        raise NotImplementedError

    def seconds_to_check(self) -> float:
        """What a time limit must keep back for the checker."""
        return 0.0

    def flow_cores(self) -> Ids:
        """The core of each flow of the instance."""
        schedule = self.schedule()
        core = np.zeros(self.routed.problem.instance.num_flows, np.int32)
        core[schedule.flow] = schedule.core
        return core

    def flow_times(self) -> FlowTimes:
        """When and on which core each flow is active, which routes are planned from."""
        schedule = self.schedule()
        count = self.routed.problem.instance.num_flows
        core = self.flow_cores().astype(np.int64)
        end = max_by(schedule.flow, schedule.end, count)
        return FlowTimes(np.minimum(min_by(schedule.flow, schedule.start, count), end), end, core)


@dataclass(frozen=True, eq=False, kw_only=True)
class Placed(Candidate):
    """A list schedule, which steps improve by changing its plan."""

    plan: Plan
    placement: Placement
    demand: Demand
    """The plan is for its order of flows."""

    def schedule(self) -> Schedule:
        return self.placement.schedule(self.routed.problem.instance.origin)

    def seconds_to_check(self) -> float:
        flows = _SECONDS_TO_CHECK_A_FLOW * len(self.demand.flows.duration)
        return flows + _SECONDS_TO_CHECK_A_COFLOW * len(self.done)

    def flow_cores(self) -> Ids:
        core = np.zeros(self.routed.problem.instance.num_flows, np.int32)
        for part in self.placement.segments:
            core[part.flow] = part.core
        return core

    def expected_completion(self) -> Floats:
        """Each coflow's completion under this plan, by the estimate from link loads."""
        return self.routed.estimate(self.plan.order, np.maximum(self.plan.coflow_core, 0)).done


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeForm(Candidate):
    """Any schedule, given by its segments."""

    segments: Schedule

    def schedule(self) -> Schedule:
        return self.segments

    def seconds_to_check(self) -> float:
        return _SECONDS_TO_CHECK_A_SEGMENT * len(self.segments)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(FreeForm):
    """The result of a linear program for the whole schedule."""

    events: Floats
    """For each coflow, the place that its completion had in the program's order of events."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulated(Candidate):
    """A schedule with too many segments to keep. To check it, it is simulated again."""

    play: Play
    rates: int
    """How many rates the simulation set."""
    took: float
    """The real seconds of the simulation, which matter only under a time limit."""
    job_plan: JobPlan | None = None

    def seconds_to_check(self) -> float:
        return self.took + _SECONDS_TO_CHECK_A_SEGMENT * self.rates
