"""What the steps for the objective `late` share. They choose which coflows to admit.

The admitted coflows are placed by earliest deadline. Refused ones are still sent, after the others.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.offline.adaptive import NEAR
from pycoflow.methods.orders.deadlines import due_of
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.candidates import Ordering, Placed
from pycoflow.methods.search.state import SearchState
from pycoflow.model.arrays import Flags, Ints


class Admissions:
    def __init__(self, state: SearchState) -> None:
        from pycoflow.bounds.admission import infeasible

        self._state = state
        self.possible: Flags = np.isfinite(state.problem.due) & ~infeasible(
            state.problem, state.given
        )
        """The coflows with a deadline that they would meet on an idle fabric."""

    def _ordering(self, admitted: Flags) -> Ordering:
        """The admitted and what they wait for by deadline, and then the others by time alone."""
        state, given = self._state, self._state.given
        due = due_of(state.problem, given, admitted)
        order = topological(given.graph, due, ~self.possible, given.min_duration)
        return state.routed.estimate(order)

    def fit_by_estimate(self, admitted: Flags) -> bool:
        return bool((self._ordering(admitted).done <= self._state.problem.due)[admitted].all())

    def place(self, admitted: Flags) -> Placed:
        return self._state.place_both_ways(self._ordering(admitted), NEAR)

    def on_time(self, found: Placed) -> Flags:
        return self.possible & (found.done <= self._state.problem.due)

    def by_value_density(self, coflows: Flags) -> Ints:
        """The coflows with the most weight for their time first."""
        chosen = np.flatnonzero(coflows)
        weight = np.maximum(self._state.problem.instance.weight[chosen], 1e-100)
        return chosen[np.argsort(self._state.given.min_duration[chosen] / weight, kind="stable")]
