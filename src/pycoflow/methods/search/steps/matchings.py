"""Placing each coflow as a sequence of matchings, which is best where its flows are alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycoflow.engine.offline.adaptive import AS_GIVEN
from pycoflow.engine.offline.placement import SPREAD, Plan
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Ordering, Placed
from pycoflow.methods.search.colouring import in_matchings, mostly_alike
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.model.arrays import owners
from pycoflow.model.demand import Flows


@dataclass(eq=False, kw_only=True)
class PlaceInMatchings(FixedStep):
    name: str = "matchings"

    def input(self, state: SearchState) -> object:
        return state.orders

    def applies(self, state: SearchState) -> bool:
        if not (state.can_place and state.orders):
            return False
        return not state.places_slowly or mostly_alike(state.given)

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        demand, colour = in_matchings(state.routed.longest_first)
        count = len(demand.min_duration)

        def place(ordering: Ordering) -> Placed:
            coflow_core = ordering.core
            flow_core = np.empty(0, np.int32)
            if state.problem.splits:
                coflow_core = np.full(count, SPREAD)
                flow_core = colour % np.int32(state.problem.cores)
            style = np.full(count, AS_GIVEN)
            plan = Plan(ordering.order, coflow_core, flow_core, style, np.empty(0), colour)
            return state.place(plan, demand)

        usual = state.placed
        tried = state.both(place, *state.orders)
        state.keep(tried)
        same = [each for each in tried if each.order is usual.order]
        if same and not state.places_slowly and usual.demand is state.routed.longest_first:
            state.keep([_crossed(state, usual, same[0])])


def _crossed(state: SearchState, usual: Placed, matched: Placed) -> Placed:
    """Each coflow as in the one of these that completes it sooner. They follow one order."""
    flows, other, plan = usual.demand.flows, matched.demand.flows, usual.plan
    better = matched.done < usual.done
    own = better[owners(flows.start)]
    mixed = Flows(
        flows.start,
        np.where(own, other.number, flows.number),
        np.where(own[:, None], other.path, flows.path),
        np.where(own, other.duration, flows.duration),
    )
    plan = plan._replace(
        coflow_core=np.where(better, matched.plan.coflow_core, plan.coflow_core),
        style=np.where(better, AS_GIVEN, plan.style),
        colour=np.where(own, matched.plan.colour, np.arange(len(own), dtype=np.int32)),
    )
    return state.place(plan, usual.demand._replace(flows=mixed))
