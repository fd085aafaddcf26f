"""Passes over a real schedule, each of which solves its windows with their edges in other places.

An order gives a flow all of a link or nothing. Here a coflow may slow down on links where it has
slack, so that another completes sooner.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Candidate, FreeForm
from pycoflow.methods.search.retiming.timetable import Amounts, Timetable
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step, catching_up
from pycoflow.model.arrays import Floats

if TYPE_CHECKING:
    from pycoflow.methods.search.retiming.window import Window


@dataclass
class _Progress:
    """How far the passes over one schedule have come."""

    current: Candidate
    width: float
    turn: Floats
    """Orders the coflows that complete together."""
    passes: int = 0
    next_seconds: float = 0.0
    """What the next pass is known to cost. It is infinite if no further pass is of use."""


@dataclass(eq=False, kw_only=True)
class Retime(Step):
    name: str = "retime"
    seconds_per_amount: float = 1e-6
    """Rebuilding one flow's amount in one span."""
    seconds_per_window: float = 2e-3
    """The fixed cost of one window."""
    seconds_per_window_size: float = 1e-6
    """Solving a window, per column to the power of 1.5."""
    most_amounts: int = 2_000_000
    most_columns: int = 15_000
    """A larger window takes seconds, so it is left as it is."""
    first_width: int = 12
    """Completions in one window of the first pass."""
    growth: float = 1.5
    """The factor by which windows widen after a pass that gains little."""
    little_gain: float = 0.005
    """A pass gains little if it closes less than this share of the gap."""
    shuffle: int = 3
    """By how many places chance may move a coflow among those that complete together."""
    _progress: _Progress | None = field(default=None, init=False)
    _started_from: float = field(default=math.inf, init=False)
    """The value of the best list schedule when the passes last started anew."""

    def applies(self, state: SearchState) -> bool:
        return state.can_place and not state.places_slowly

    def cost(self, state: SearchState) -> float:
        known = self._progress.next_seconds if self._progress and not self._is_stale(state) else 0
        return max(known, 4 * self.seconds_per_amount * state.placed.placement.size())

    def _is_stale(self, state: SearchState) -> bool:
        """Whether to start anew, from a better list schedule."""
        assert self._progress is not None
        overtaken = state.best is state.placed or self._progress.next_seconds == math.inf
        return overtaken and state.placed.value < self._started_from

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        if self._progress is None or self._is_stale(state):
            first = state.best if self._progress is None else state.placed
            self._progress = _Progress(first, self.first_width, np.zeros(len(first.done)))
            self._started_from = state.placed.value
        progress = self._progress
        start = progress.current.value
        while budget.allows(self.cost(state)):
            before = progress.current.value
            if not self._pass(state, progress, budget):
                break
            state.keep([progress.current])
            if before - progress.current.value <= self.little_gain * (before - state.proof.bound):
                if progress.width >= 3 * len(progress.turn):
                    progress.next_seconds = math.inf
                progress.width *= self.growth
        self.pending_gain = catching_up(
            start - progress.current.value, progress.current.value - state.value
        )

    def _pass(self, state: SearchState, progress: _Progress, budget: WorkBudget) -> bool:
        """Returns whether the pass was made. One that costs too much waits for a larger budget."""
        current = progress.current
        schedule = current.schedule()
        progress.next_seconds = math.inf
        if not 0 < len(schedule) <= self.most_amounts / 2:
            return False
        table = Timetable(state.problem, state.given, current.done, schedule, progress.turn)
        if table.size() > self.most_amounts:
            return False
        rebuilding = self.seconds_per_amount * table.size()
        budget.charge(rebuilding)
        windows = _windows(table, int(progress.width), shifted=progress.passes % 2 == 1)
        sizes = np.array([each.columns for each in windows if each.columns <= self.most_columns])
        solving = float((self.seconds_per_window + self.seconds_per_window_size * sizes**1.5).sum())
        if 2 * len(sizes) >= len(windows):
            progress.next_seconds = solving / 2  # Two threads share the windows.
        if not budget.allows(solving / 2):
            return False
        budget.charge(solving)
        clock = budget.clock.within(budget.clock.left() - rebuilding)

        def solve(some: list[Window]) -> list[Amounts]:
            return [w.solve(clock) if w.columns <= self.most_columns else w.amounts for w in some]

        even, odd = state.both(solve, windows[::2], windows[1::2], slow=True)
        done, schedule = table.timed(Amounts.join(even + odd))
        progress.current = FreeForm(routed=state.routed, done=done, segments=schedule)
        # Of coflows that now complete together, the later was held up: it goes first next time.
        progress.turn = self.shuffle * state.random.random(len(done)) - table.events.done
        progress.passes += 1
        return True


def _windows(table: Timetable, width: int, shifted: bool) -> list[Window]:
    from pycoflow.methods.search.retiming.window import Window

    amounts = table.amounts()
    ends = np.sort(table.events.done)
    first = width // 2 if shifted and width < len(ends) else width
    edges = np.unique([0, *ends[first - 1 :: width], len(table.events.time) - 1]).tolist()
    cuts = np.searchsorted(amounts.span, edges, "right").tolist()
    return [
        Window(table, amounts.at(slice(*cut)), *edge)
        for edge, cut in zip(itertools.pairwise(edges), itertools.pairwise(cuts), strict=True)
    ]
