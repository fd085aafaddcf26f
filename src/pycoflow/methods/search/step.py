"""What a step of the search is. To add one, write a file in `steps/` and a row in `table.py`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState


@dataclass(eq=False, kw_only=True)
class Step(ABC):
    """Work that gains more with more effort, so that it also takes part in the later rounds.

    A subclass adds its tuned numbers as fields. Each run has its own step objects, which may
    therefore remember where they stopped.
    """

    name: str
    seconds: float = math.inf
    """The default effort, in estimated seconds. With 0, it runs only if the user asks for more."""
    share: float = 1.0
    """The part of the time left that the default effort may take under a time limit."""
    pending_gain: float = field(default=0.0, init=False)
    """What its last run gained that does not show in the gap yet, by `catching_up`."""

    phase: ClassVar[str] = "search"
    """Under this name, its time is reported."""
    required: ClassVar[bool] = False
    """Whether there is no answer without it, so that it runs even when the time is up."""
    needs_zero_gap: ClassVar[bool] = False
    """Whether it goes on at a gap that may be only the bound's inaccuracy. A step that tries other
    methods does, so that none of them wins by a hair.
    """

    def applies(self, state: SearchState) -> bool:
        """Whether it can do anything now. Most steps need a list schedule to work on."""
        return state.can_place

    def cost(self, state: SearchState) -> float:
        """The estimated seconds of the least run that is of use, if it applies."""
        return state.seconds_per_placement

    def usual_effort(self, state: SearchState) -> float:
        """The default effort on this instance, if it applies."""
        return self.seconds

    def is_finished(self, state: SearchState) -> bool:
        """Whether nothing is left to gain. Its budget then allows no more."""
        return state.is_closed(slack=0) if self.needs_zero_gap else state.is_closed()

    def is_conclusive(self, state: SearchState) -> bool:
        """Whether it alone will find and prove the optimum, given time."""
        return False

    @abstractmethod
    def run(self, state: SearchState, budget: WorkBudget) -> None:
        """Work while the budget allows, charge the work to it, and give `state` what is found."""


@dataclass(eq=False, kw_only=True)
class FixedStep(Step):
    """A fixed piece of work, which is done once for each new input."""

    last_input: object = field(default=None, init=False, repr=False)

    def input(self, state: SearchState) -> object:
        """What it works on. It runs again when this is another object."""
        return state.routed


def catching_up(gain: float, behind: float) -> float:
    """What a gain is worth, if its schedule or bound is still so far behind the best."""
    return gain * gain / (gain + max(behind, 0.0)) if gain > 0 else 0.0


Stage = list[Step]
