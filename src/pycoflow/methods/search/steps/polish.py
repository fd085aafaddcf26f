"""Hill climbing on real schedules, mostly at the coflows that end later than estimated."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from pycoflow.engine.offline.adaptive import STYLES
from pycoflow.engine.offline.placement import GIVEN, SPREAD, Plan
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Placed, Solved
from pycoflow.methods.search.order_moves import DRAWS, shift
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step
from pycoflow.model.arrays import Ints, ranks


@dataclass(eq=False, kw_only=True)
class Polish(Step):
    name: str = "polish"
    seconds_with_precedence: float = 1.1
    """The default effort where the feedback from completion times has had its turn."""
    slowest_with_precedence: float = 0.005
    """After that feedback, single moves gain too little if a placement takes more seconds."""
    refresh_turns: int = 25
    """Moves between two updates of which coflows lose most against the estimate."""
    move_flow_chance: float = 0.35
    """How often a move sends one flow to another core."""
    restyle_chance: float = 0.3
    """How often one of the other moves reorders a coflow's flows."""

    def usual_effort(self, state: SearchState) -> float:
        if isinstance(state.best, Solved):  # List schedules seldom catch up with that.
            return 0.0
        if state.has_precedence:
            quick = state.seconds_per_placement <= self.slowest_with_precedence
            return self.seconds_with_precedence if quick else 0.0
        return 0.0 if state.places_slowly else self.seconds

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        place = partial(state.place, demand=state.placed.demand)
        turns = itertools.count()
        odds = np.empty(0)

        def move(current: Placed, _: int) -> Placed:
            nonlocal odds
            if next(turns) % self.refresh_turns == 0:
                loss = np.maximum(current.done - current.expected_completion(), 0)
                odds = np.cumsum(loss + state.given.min_duration)
            picks = np.searchsorted(odds, state.random.random(2) * odds[-1])
            first, second = (self._changed(state, current, int(k)) for k in picks)
            return state.keep(state.both(place, first, second))

        patience = 20 + 10 * len(state.placed.done)
        climb(state.placed, move, budget, self.cost(state), patience, target=state.value)

    def _changed(self, state: SearchState, current: Placed, k: int) -> Plan:
        """Change coflow k's place, its cores, or the order of its flows."""
        random, plan = state.random, current.plan
        cores, splits = state.problem.cores, state.problem.splits
        start = current.demand.flows.start
        width = start[k + 1] - start[k]
        if splits and width and random.random() < self.move_flow_chance:
            return _move_flow(state, current, k)
        choice = random.random()
        if choice < self.restyle_chance and width > 1:
            style = random.integers(len(STYLES) if choice < self.restyle_chance / 2 else 1 << 30)
            return plan._replace(style=_with(plan.style, k, style))
        if choice > (0.85 if splits else 0.75) and cores > 1 and width:
            core = plan.coflow_core[k]
            other = GIVEN + SPREAD - core if splits else (core + random.integers(1, cores)) % cores
            plan = plan._replace(coflow_core=_with(plan.coflow_core, k, other))
            if random.random() < 0.7:
                return plan
        return _move_coflow(state, plan, k)


def _move_flow(state: SearchState, current: Placed, k: int) -> Plan:
    """Send one flow to another core, perhaps in exchange for one that shares a port with it.

    The other flows keep the cores that they were given, whichever rule chose those.
    """
    flows, random, cores = current.demand.flows, state.random, state.problem.cores
    core = current.flow_cores()[flows.number]
    own = np.arange(flows.start[k], flows.start[k + 1])
    moved = random.choice(own)
    target = (core[moved] + random.integers(1, cores)) % cores
    meets = (flows.path[own, :2] == flows.path[moved, :2]).any(axis=1)
    partners = own[meets & (core[own] == target)]
    if len(partners) and random.random() < 0.5:
        core[random.choice(partners)] = core[moved]
    core[moved] = target
    coflow_core = _with(current.plan.coflow_core, k, GIVEN)
    return current.plan._replace(flow_core=core, coflow_core=coflow_core)


def _move_coflow(state: SearchState, plan: Plan, k: int) -> Plan:
    """Shift coflow k by up to 50 places."""
    order = np.empty_like(plan.order)
    draw = state.random.random(DRAWS)
    draw[0] = (ranks(plan.order)[k] + 0.5) / len(order)
    draw[1] = 0.5 + (draw[1] - 0.5) * min(1, np.log(50) / np.log(len(order) + 1))
    shift(state.given.graph, state.problem.instance.job.copy(), plan.order, draw, order)
    return plan._replace(order=order)


def _with(values: Ints, position: int, value: int | np.integer) -> Ints:
    changed = values.copy()
    changed[position] = value
    return changed
