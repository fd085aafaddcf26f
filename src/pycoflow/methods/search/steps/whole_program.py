"""One linear program for the whole schedule.

With the cores and the order of all releases and completions fixed, the best schedule is a linear
program: its variables are the events' times and what each flow sends between two events. Events
that it puts at one time then change places, and it is solved again.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Candidate, Routed, Solved
from pycoflow.methods.search.retiming.timetable import Timetable
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import ready_times
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

_MOST_COLUMNS = 50_000
"""A larger program takes over eight seconds."""
_SECONDS_PER_PROGRAM = 5e-3
_SECONDS_PER_SIZE = 7e-7
"""For each column to the power of 1.5."""
_SHUFFLE = 3
"""By how many places chance may move a coflow among those that complete together."""


def program_seconds(state: SearchState) -> float:
    """The estimated cost of one program. It is infinite if the program is too large."""
    done = state.best.done
    ready = ready_times(state.given.graph, done)
    events = np.union1d(ready, done)
    spans = np.searchsorted(events, done) - np.searchsorted(events, ready)
    columns = int(np.diff(state.given.flows.start) @ spans)
    if not 0 < columns <= _MOST_COLUMNS:
        return np.inf
    return float(_SECONDS_PER_PROGRAM + _SECONDS_PER_SIZE * columns**1.5)


def solved(routed: Routed, done: Floats, schedule: Schedule, turn: Floats, clock: Clock) -> Solved:
    """The best schedule with these cores and this order of events, or one near the given one."""
    from pycoflow.methods.search.retiming.window import Window

    table = Timetable(routed.reduced, routed.given, done, schedule, turn)
    whole = Window(table, table.amounts(), 0, len(table.events.time) - 1)
    done, schedule = table.timed(whole.solve(clock))
    return Solved(
        routed=routed, done=done, segments=schedule, events=table.events.done.astype(float)
    )


def solved_again(current: Candidate, random: np.random.Generator, clock: Clock) -> Solved:
    """Of coflows that complete together, the later was held up, so it goes first this time."""
    turn = _SHUFFLE * random.random(len(current.done))
    if isinstance(current, Solved):
        turn -= current.events
    return solved(current.routed, current.done, current.schedule(), turn, clock)


@dataclass(eq=False, kw_only=True)
class WholeProgram(Step):
    name: str = "whole program"
    fewest_coflows: int = 15
    """By default, smaller instances are left to the exact search."""
    most_coflows: int = 400
    """By default. With more, it is affordable only if few overlap, and then it gains little."""
    seconds_after_program: float = 0.3
    """The default effort if the best schedule already comes from a program."""
    most_turns: int = 3
    """By default, it is solved at most this often."""
    least_gain: float = 0.002
    """It is solved again only if that closed this share of the gap."""
    _settled_at: float | None = field(default=None, init=False)
    """The value of the schedule that it could no longer improve."""

    def applies(self, state: SearchState) -> bool:
        return state.can_place and state.value != self._settled_at and self.cost(state) < np.inf

    def cost(self, state: SearchState) -> float:
        return program_seconds(state)

    def usual_effort(self, state: SearchState) -> float:
        if not self.fewest_coflows <= len(state.best.done) <= self.most_coflows:
            return 0.0
        seconds = self.seconds_after_program if isinstance(state.best, Solved) else self.seconds
        return min(seconds, self.most_turns * self.cost(state))

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        while budget.allows(cost := self.cost(state)):
            budget.charge(cost)
            start = state.best
            state.keep(
                state.both(
                    lambda random: solved_again(state.best, random, budget.clock),
                    *state.random.spawn(2),
                    slow=True,
                )
            )
            if start.value - state.value <= self.least_gain * (start.value - state.proof.bound):
                self._settled_at = state.value
                return
