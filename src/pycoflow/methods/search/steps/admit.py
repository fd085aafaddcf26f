"""The first choice of coflows to admit, and its repair.

The choice comes from the bound's integer program, and is filled up with what the estimate finds
room for. Admitted coflows that still end late are placed in smaller pieces, or else refused.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pycoflow.engine.offline.placement import GIVEN
from pycoflow.methods.search.admission import Admissions
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Placed
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep
from pycoflow.model.arrays import Flags, offsets, owners, spans


@dataclass(eq=False, kw_only=True)
class Admit(FixedStep):
    """`seconds` is the effort of filling up."""

    name: str = "admit"
    filling_share: float = 0.2
    """The part of the time left that filling up may take under a time limit."""
    pieces: int = 6
    """A coflow that is just too late has each flow placed in this many pieces, to pack tightly."""
    extra_pieces_share: float = 0.5
    """Those pieces may add this share to the number of flows."""
    repairs: int = 12
    """Rounds of refusing coflows that end late, where placements are fast."""

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        admissions, due = Admissions(state), state.problem.due
        state.admitted = admissions.possible & (state.proof.point == 0)
        admitted = state.admitted.copy()

        filling = replace(budget, clock=budget.clock.part(self.filling_share))
        cost = 1e-7 * len(state.given.loads.port) + 2e-4
        for k in admissions.by_value_density(admissions.possible & ~admitted):
            if not filling.allows(cost):
                break
            admitted[k] = True
            admitted[k] = admissions.fit_by_estimate(admitted)
            filling.charge(cost)

        for _ in range(1 + self.repairs * state.places_fast):
            found = admissions.place(admitted)
            if budget.is_over():
                break
            late = np.flatnonzero(admitted & (self._in_pieces(state, found, admitted).done > due))
            if not len(late) or budget.is_over():
                break
            admitted[late[np.argsort(due[late])][: 1 + len(late) // 3]] = False

    def _in_pieces(self, state: SearchState, found: Placed, admitted: Flags) -> Placed:
        """The same plan, but admitted coflows that it leaves late go in small pieces."""
        flows = found.demand.flows
        width = np.diff(flows.start)
        late = np.flatnonzero(admitted & (found.done > state.problem.due) & (width > 1))
        late = late[np.argsort(width[late], kind="stable")]
        most_added = self.extra_pieces_share * len(flows.duration) + 10_000
        late = late[np.cumsum(width[late]) * (self.pieces - 1) <= most_added]
        if not len(late):
            return found
        pieces = np.ones(len(width), np.int64)
        pieces[late] = self.pieces
        rounds = owners(offsets(pieces))
        each = spans(flows.start, rounds)
        duration = flows.duration[each] / np.repeat(pieces[rounds], width[rounds])
        finer = flows.take(each, offsets(width * pieces))._replace(duration=duration)
        plan = found.plan._replace(
            coflow_core=np.full(len(width), GIVEN), flow_core=found.flow_cores()[finer.number]
        )
        return state.keep([state.place(plan, found.demand._replace(flows=finer)), found])
