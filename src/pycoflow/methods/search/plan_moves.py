"""Small random changes to a placed plan, for the search over real schedules."""

from __future__ import annotations

import numpy as np

from pycoflow.engine.offline.adaptive import STYLES
from pycoflow.engine.offline.placement import GIVEN, SPREAD, Placement, Plan
from pycoflow.methods.search.order_moves import DRAWS, shift
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.model.arrays import Ints, ranks
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem


class PlanMoves:
    def __init__(self, problem: Problem, demand: Demand, random: np.random.Generator) -> None:
        self._problem, self._demand, self._random = problem, demand, random

    def of(self, plan: Plan, placement: Placement, k: int) -> Plan:
        """Change coflow k's place, its cores, or the order of its flows."""
        random, cores, start = self._random, self._problem.cores, self._demand.flows.start
        width, splits = start[k + 1] - start[k], self._problem.splits
        if splits and width and random.random() < PARAMETERS.move_flow_chance:
            return self._move_flow(plan, placement, k)
        choice = random.random()
        if choice < PARAMETERS.restyle_chance and width > 1:
            style = random.integers(
                len(STYLES) if choice < PARAMETERS.restyle_chance / 2 else 1 << 30
            )
            return plan._replace(style=_with(plan.style, k, style))
        if choice > (0.85 if splits else 0.75) and cores > 1 and width:
            core = plan.coflow_core[k]
            other = GIVEN + SPREAD - core if splits else (core + random.integers(1, cores)) % cores
            plan = plan._replace(coflow_core=_with(plan.coflow_core, k, other))
            if random.random() < 0.7:
                return plan
        return self._move_coflow(plan, k)

    def _move_flow(self, plan: Plan, placement: Placement, k: int) -> Plan:
        """Send one flow to another core, perhaps in exchange for one that shares a port with it.

        The other flows keep the cores that they were given, whichever rule chose those.
        """
        flows, random, cores = self._demand.flows, self._random, self._problem.cores
        core = np.zeros(self._problem.instance.num_flows, np.int32)
        for part in placement.segments:
            core[part.flow] = part.core
        core, own = core[flows.number], np.arange(flows.start[k], flows.start[k + 1])
        moved = random.choice(own)
        target = (core[moved] + random.integers(1, cores)) % cores
        meets = (flows.path[own, :2] == flows.path[moved, :2]).any(axis=1)
        partners = own[meets & (core[own] == target)]
        if len(partners) and random.random() < 0.5:
            core[random.choice(partners)] = core[moved]
        core[moved] = target
        return plan._replace(flow_core=core, coflow_core=_with(plan.coflow_core, k, GIVEN))

    def _move_coflow(self, plan: Plan, k: int) -> Plan:
        draw, order = self._random.random(DRAWS), np.empty_like(plan.order)
        draw[0] = (ranks(plan.order)[k] + 0.5) / len(order)
        draw[1] = 0.5 + (draw[1] - 0.5) * min(1, np.log(50) / np.log(len(order) + 1))
        shift(self._demand.graph, self._problem.instance.job.copy(), plan.order, draw, order)
        return plan._replace(order=order)


def _with(values: Ints, position: int, value: int | np.integer) -> Ints:
    changed = values.copy()
    changed[position] = value
    return changed
