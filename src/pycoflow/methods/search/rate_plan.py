"""Meeting deadlines exactly, by a linear program.

Time is cut at every release and deadline, and a column is the part of a flow that is sent in one
span. With the cores fixed and no precedence, a set of coflows can be on time exactly if this
program can send all of each. The plan is then followed in the simulator, so the solver's rounding
cannot make the schedule invalid. There is a column for each flow and span of its window.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.highs import Solver
from pycoflow.methods.policies import planned
from pycoflow.model.arrays import Flags, Floats, Ids, Ints, offsets, owners
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock

_WHOLE = 1 - 1e-8
"""A coflow of which the program sends this part fits."""


class RatePlan(NamedTuple):
    """Each column is one flow's rate from one edge to the next."""

    edges: Floats
    flow: Ints
    span: Ints
    rate: Floats
    part: Floats
    """How much of each coflow is sent in time."""

    @property
    def fits(self) -> Flags:
        return self.part >= _WHOLE


class Planner:
    """For coflows with no precedence, whose flows have their cores."""

    def __init__(self, problem: Problem, demand: Demand, core: Ids) -> None:
        self._problem, self._demand, self.core = problem, demand, core
        instance, self._owner = problem.instance, owners(demand.flows.start)
        self._due = instance.deadline - instance.origin
        self._paths = demand.flows.path.astype(np.int64)

    def _windows(self, wanted: Flags) -> tuple[Floats, Ints, Ints, Ints]:
        """The edges, the wanted flows, and the first and the number of the spans of each."""
        release, flows = self._demand.graph.release, np.flatnonzero(wanted[self._owner])
        edges = np.union1d(release[wanted], self._due[wanted])
        first, stop = (np.searchsorted(edges, t[self._owner[flows]]) for t in (release, self._due))
        return edges, flows, first, np.maximum(stop - first, 0)

    def size(self, wanted: Flags) -> int:
        return int(self._windows(wanted)[3].sum())

    def plan(self, wanted: Flags, worth: Floats, clock: Clock) -> RatePlan | None:
        """The most `worth` that can be sent in time, counting coflows in part."""
        demand, (edges, flows, first, spans) = self._demand, self._windows(wanted)
        start, length = offsets(spans), np.diff(edges)
        row = owners(start)
        flow, span = flows[row], first[row] + np.arange(start[-1]) - start[row]
        # A column is the part of its flow that is sent in its span.
        rate = demand.flows.duration[flow] / length[span]
        column, hop = np.nonzero(self._paths[flow] >= 0)
        lane = demand.links.lanes(self.core[flow[column]], self._paths[flow[column], hop])
        keys, limit = np.unique(lane * len(length) + span[column], return_inverse=True)
        rows = np.concatenate([row, np.arange(len(flows)), len(flows) + limit])
        columns = np.concatenate([np.arange(len(flow)), len(flow) + self._owner[flows], column])
        use = rate[column] / demand.links.lane_capacity()[lane]
        values = np.concatenate([np.ones(len(flow)), -np.ones(len(flows)), use])
        solver = Solver(primal_feasibility_tolerance=1e-9)
        cost = np.append(np.zeros(len(flow)), -worth / worth.max())
        solver.start(cost, 0, np.append(np.full(len(flow), np.inf), wanted))
        low, high = np.repeat([[0, -np.inf], [0, 1]], [len(flows), len(keys)], axis=1)
        solver.add_rows(rows, columns, values, low, high)
        solution = solver.run(clock)
        if solution is None or not solution.optimal:
            return None
        point = np.maximum(solution.values, 0)
        return RatePlan(edges, flow, span, rate * point[: len(flow)], point[len(flow) :])


def following(setup: Setup, plan: RatePlan, core: Ids) -> Network:
    """Planned rates come first. What is left goes to the planned coflows, then to the others."""
    key = np.argsort(np.lexsort((setup.problem.due, ~plan.fits))).astype(float)
    used = plan.fits[owners(setup.demand.flows.start)[plan.flow]] & (plan.rate > 0)
    rates = planned.PlannedRates(plan.edges, plan.flow[used], plan.span[used], plan.rate[used])
    return planned.network(setup, rates, key, core)
