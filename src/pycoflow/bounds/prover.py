"""What every bound that improves with effort looks like."""

from __future__ import annotations

from abc import ABC, abstractmethod

from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

_USUAL = 5
"""Times the least effort."""


class Prover(ABC):
    """Its `bound` is valid at every moment, so it may be stopped at any."""

    bound = 0.0
    """From the instance's origin."""
    exhausted = False
    """Whether more effort cannot raise the bound."""
    is_complete = False
    """Whether it ends with the optimum, given enough effort."""
    found: tuple[Floats, Schedule] | None = None
    """A better schedule that it came across, with its completion times."""

    def __init__(self, problem: Problem, demand: Demand) -> None:
        self.problem, self.demand = problem, demand

    @abstractmethod
    def least_effort(self) -> float:
        """The estimated seconds below which it is no use to start; infinite if it never is."""

    def usual_effort(self) -> float:
        """The estimated seconds after which more seldom pays."""
        return _USUAL * self.least_effort()

    @abstractmethod
    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        """Work for so many estimated seconds, which are counted and not timed, or until the clock
        ends.

        `done` is the completion times of the best schedule known.
        """
