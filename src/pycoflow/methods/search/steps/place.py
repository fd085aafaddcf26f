"""Building real schedules from the best orders, with several rules for each coflow's flows."""

from __future__ import annotations

from dataclasses import dataclass

from pycoflow.engine.offline.adaptive import ALL_ALIKE, AS_GIVEN, LOOSE, NEAR, STRICT
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.colouring import mostly_alike
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep


def is_slow_across_uplinks(state: SearchState) -> bool:
    crosses_uplinks = state.given.flows.path.shape[1] > 2
    return state.places_slowly and crosses_uplinks and not state.problem.splits


@dataclass(eq=False, kw_only=True)
class Place(FixedStep):
    name: str = "place"
    styles: tuple[int, ...] = (NEAR, LOOSE, STRICT, ALL_ALIKE)
    """The orders of a coflow's flows, the most useful first."""
    only_if_optimal: bool = False
    """Whether to run only if the estimate closes the gap, which would save all later steps."""

    def input(self, state: SearchState) -> object:
        return state.routed if self.only_if_optimal else state.orders

    def applies(self, state: SearchState) -> bool:
        if not (state.can_place and state.orders):
            return False
        return not self.only_if_optimal or state.closes(state.orders[0].value)

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        if is_slow_across_uplinks(state) and not (budget.thorough or mostly_alike(state.given)):
            # Across uplinks, arranging the flows more than doubles the segments, for about 1%.
            state.keep([state.place_order(state.orders[0], AS_GIVEN, looks_ahead=False)])
            return
        ways = [(ordering, style) for ordering in state.orders for style in self.styles]
        for ordering, style in ways if state.places_fast else ways[:1]:
            if not budget.is_over():
                state.place_both_ways(ordering, style)
