"""A lower bound that improves with effort, as a step of the search."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pycoflow.bounds.prover import Prover
from pycoflow.jit import SMALL
from pycoflow.lazy import load
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step, catching_up


@dataclass(eq=False, kw_only=True)
class Prove(Step):
    """`name` is what results call the bound, and `seconds` the most that it gets by default."""

    code: str
    """Its subclass of `Prover`, which is loaded on first use."""
    near_enough: float = 0.02
    """By default, it is not tried on a large instance once the gap is below this. That gap widens
    by as much for each prover that has run without raising the bound.
    """
    even_if_near: bool = False
    catch_up_runs: int = 3
    """While it trails, it gets more effort if so many gains like its last would put it ahead."""
    first_gain: float = 0.04
    """After its first run, it counts as having gained this share of its value."""
    _prover: Prover | None = field(default=None, init=False)
    _last_gain: float = field(default=math.inf, init=False)

    phase = "prove"
    needs_zero_gap = True

    def _loaded(self, state: SearchState) -> Prover:
        if self._prover is None:
            self._prover = load(self.code)(state.relaxed.reduced, state.relaxed.given)
        return self._prover

    def applies(self, state: SearchState) -> bool:
        if (prover := self._prover) is None:
            return True
        hope = prover.bound + self.catch_up_runs * self._last_gain
        return not prover.exhausted and (prover.is_complete or hope >= state.proof.bound)

    def cost(self, state: SearchState) -> float:
        return self._loaded(state).least_effort()

    def usual_effort(self, state: SearchState) -> float:
        near = self.near_enough * (1 + state.fruitless_provers)
        large = state.problem.size > SMALL
        if large and not self.even_if_near and state.is_closed(near):
            return 0.0
        if not state.can_place or (least := self.cost(state)) > self.seconds:
            return 0.0
        usual = self._loaded(state).usual_effort()
        return usual and max(min(usual, self.seconds), least)

    def is_conclusive(self, state: SearchState) -> bool:
        return self._loaded(state).is_complete and not state.is_restricted

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        prover, problem = self._loaded(state), state.problem
        before = prover.bound
        threads = state.options.thread_count() if problem.size > SMALL else 1
        prover.advance(budget.seconds, state.best.done, budget.clock, threads)
        budget.charge(budget.seconds)
        self._last_gain = prover.bound - before
        if problem.objective.linear and not before:
            self._last_gain = max(self.first_gain * (prover.bound - problem.base), 0.0)
        self.pending_gain = catching_up(self._last_gain, state.proof.bound - prover.bound)
        if prover.bound > state.proof.bound:
            state.proof = state.proof._replace(bound=prover.bound, by=self.name)
        else:
            state.fruitless_provers += 1
        if prover.found is not None and state.can_place and not state.is_restricted:
            state.offer(*prover.found)
