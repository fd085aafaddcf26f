"""How much one run of a step may do, and the loop that most steps spend it in."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from pycoflow.progress import Clock

_TRIAL_SHARE = 0.15
"""After this share of its budget, a climb's gain so far is taken as its rate for the rest."""


@dataclass
class WorkBudget:
    """Work is charged in estimated seconds, so that a run repeats exactly on every machine.

    The clock only cuts it short, at a time limit or after Ctrl-C.
    """

    clock: Clock
    seconds: float
    is_finished: Callable[[], bool] = lambda: False
    thorough: bool = False
    """Whether this is effort beyond the default."""
    spent: float = 0.0

    def charge(self, seconds: float) -> None:
        self.spent += seconds

    def is_over(self) -> bool:
        """Whether even work that is not counted must stop."""
        return self.clock.expired() or self.is_finished()

    def allows(self, seconds: float) -> bool:
        """Whether work of this cost may start. It may overrun the budget by half its cost."""
        affordable = self.seconds - self.spent > seconds / 2 and self.clock.left() > seconds
        return affordable and not self.is_finished()


class Scored(Protocol):
    @property
    def value(self) -> float: ...


T = TypeVar("T", bound=Scored)


def climb(
    current: T,
    move: Callable[[T, int], T | None],
    budget: WorkBudget,
    cost: float,
    patience: float = math.inf,
    tolerance: float = 0.0,
    target: float = math.inf,
) -> T:
    """Hill-climb: go on from the result of each move that loses nothing.

    Args:
        current: Where to start.
        move: From the current point and the number of moves since the last gain, a nearby point.
            It returns None if it has no move left.
        budget: The loop stops when this allows no further move.
        cost: The estimated seconds of one move.
        patience: The loop stops after this many moves in a row without a gain.
        tolerance: The share of the value that a move may lose.
        target: The value to beat. The default effort stops once it gains too slowly for that.
    """
    failures = 0
    took = 0.0
    first_value = current.value
    while failures < patience and budget.allows(cost) and budget.clock.left() > took:
        began = budget.clock.elapsed()
        if (found := move(current, failures)) is None:
            break
        took = budget.clock.elapsed() - began
        budget.charge(cost)
        failures = 0 if found.value < current.value else failures + 1
        if found.value <= current.value * (1 + tolerance):
            current = found
        if not budget.thorough and budget.spent > _TRIAL_SHARE * budget.seconds:
            hope = (first_value - current.value) * (budget.seconds / budget.spent - 1)
            if current.value - max(hope, 0.0) > target:
                break
    return current
