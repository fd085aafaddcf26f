"""Choosing the two orders that the search starts from."""

from __future__ import annotations

from dataclasses import dataclass

from pycoflow.jit import SMALL
from pycoflow.methods.orders.named import named_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.methods.table import ORDERS


@dataclass(eq=False, kw_only=True)
class NamedOrders(FixedStep):
    """Estimate the LPs' orders and the named ones, and place the named ones if that is cheap."""

    name: str = "named orders"
    only_if_fast: bool = False

    needs_zero_gap = True

    def applies(self, state: SearchState) -> bool:
        return state.can_place and (state.places_fast or not self.only_if_fast)

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        problem, given = state.problem, state.given
        orders = [state.placed.plan.order]
        if state.proof.point is not None:
            orders.append(topological(given.graph, state.proof.point))
        # The orders for deadlines are slow, so other objectives try them only on tiny instances.
        for name in ORDERS if problem.size <= SMALL else problem.objective.orders:
            if budget.is_over():
                break
            order = named_order(name, problem, given)
            orders.append(order)
            if not state.places_slowly:
                state.keep([state.place(state.routed.fixed_plan(order), given)])
        best, *others = sorted(map(state.routed.estimate, orders), key=lambda each: each.value)
        state.orders = [best, next((each for each in others if each.value > best.value), best)]
