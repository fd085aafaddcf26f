"""Admitting a late coflow, perhaps in exchange for others, if no more weight is late then."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycoflow.methods.search.admission import Admissions
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Placed
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step
from pycoflow.model.arrays import owners


@dataclass(eq=False, kw_only=True)
class Swap(Step):
    name: str = "swap"

    def cost(self, state: SearchState) -> float:
        return 2 * state.seconds_per_placement + 1e-3

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        admissions, random = Admissions(state), state.random
        loads, release, due = state.given.loads, state.given.graph.release, state.problem.due
        owner = owners(loads.start)

        def move(current: Placed, _: int) -> Placed | None:
            admitted = admissions.on_time(current)
            late = np.flatnonzero(admissions.possible & ~admitted)
            if not len(late):
                return None
            k = random.choice(late)
            shared = np.isin(loads.port, loads.port[loads.start[k] : loads.start[k + 1]])
            meets = np.zeros(len(due), bool)
            meets[owner[shared]] = True
            others = np.flatnonzero(admitted & meets & (release < due[k]) & (due > release[k]))
            admitted[random.permutation(others)[: random.integers(3)]] = False
            admitted[k] = True
            return admissions.place(admitted)

        found = climb(state.placed, move, budget, self.cost(state), patience=30 + 10 * len(due))
        if found.value <= state.value:
            state.admitted = admissions.on_time(found)
