"""Passes over a real schedule, each of which solves its windows with their edges in other places.

An order gives a flow all of a link or nothing. Here a coflow may slow down on links where it has
slack, so that another completes sooner.
"""

from __future__ import annotations

import itertools

import numpy as np

from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.retiming.timetable import Amounts, Timetable
from pycoflow.methods.search.retiming.window import MOST_COLUMNS, Window
from pycoflow.methods.search.state import SearchState
from pycoflow.model.arrays import Floats
from pycoflow.model.schedule import Schedule

_MOST_AMOUNTS = 2_000_000


class Retiming:
    def __init__(self, state: SearchState, done: Floats, schedule: Schedule) -> None:
        self._state, self._done, self._schedule = state, done, schedule
        self._width, self._passes, self._turn = (
            float(PARAMETERS.first_retiming_width),
            0,
            np.zeros(len(done)),
        )
        self.exhausted = not 0 < len(schedule) <= _MOST_AMOUNTS / 2

    def improve(self, budget: WorkBudget) -> None:
        state, value = self._state, self._state.problem.value
        while not (self.exhausted or state.is_over()):
            if not budget.allows(4 * PARAMETERS.seconds_per_amount * len(self._schedule)):
                return
            before = value(self._done)
            if not self._pass(budget):
                return
            state.offer(self._done, self._schedule)
            if before - value(self._done) <= PARAMETERS.little_retiming_gain * (
                before - state.proof.bound
            ):
                self.exhausted |= self._width >= 3 * len(self._done)
                self._width *= PARAMETERS.retiming_growth

    def _pass(self, budget: WorkBudget) -> bool:
        """Returns whether the pass was made. One that costs too much waits for a larger budget."""
        state = self._state
        table = Timetable(state.problem, state.given, self._done, self._schedule, self._turn)
        if table.size() > _MOST_AMOUNTS:
            self.exhausted = True
            return False
        windows, rebuilding = self._windows(table), PARAMETERS.seconds_per_amount * table.size()
        sizes = np.array([w.columns for w in windows if w.columns <= MOST_COLUMNS])
        self.exhausted = 2 * len(sizes) < len(windows)
        solving = PARAMETERS.seconds_per_window + PARAMETERS.seconds_per_window_size * sizes**1.5
        seconds = rebuilding + float(solving.sum())
        if not budget.allows(seconds / PARAMETERS.retiming_overrun):
            return False
        budget.charge(seconds)

        clock = state.clock.within(state.clock.left() - rebuilding)

        def solve(some: list[Window]) -> list[Amounts]:
            return [window.solve(clock) for window in some]

        even, odd = state.both(solve, windows[::2], windows[1::2])
        self._done, self._schedule = table.timed(Amounts.join(even + odd))
        # Of coflows that now complete together, the later was held up: it goes first next time.
        self._turn = (
            PARAMETERS.retiming_shuffle * state.random.random(len(self._done)) - table.events.done
        )
        self._passes += 1
        return True

    def _windows(self, table: Timetable) -> list[Window]:
        amounts, ends, width = table.amounts(), np.sort(table.events.done), int(self._width)
        first = width // 2 if self._passes % 2 and width < len(ends) else width
        edges = np.unique([0, *ends[first - 1 :: width], len(table.events.time) - 1]).tolist()
        cuts = np.searchsorted(amounts.span, edges, "right").tolist()
        return [
            Window(table, amounts.at(slice(*cut)), *edge)
            for edge, cut in zip(itertools.pairwise(edges), itertools.pairwise(cuts), strict=True)
        ]
