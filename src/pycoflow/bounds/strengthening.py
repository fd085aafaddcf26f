"""Dividing effort among an objective's bounds that improve with it."""

from __future__ import annotations

import math

from pycoflow.bounds.proof import Proof
from pycoflow.bounds.prover import Prover
from pycoflow.jit import SMALL
from pycoflow.lazy import load
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

_MOST_BY_DEFAULT = 1.5
"""Estimated seconds for one bound."""
_NEAR_ENOUGH = 0.02
"""By default, a large instance's further bounds are not tried once the gap is below this."""
_FIRST_TRY_SHARE = 0.15
"""The share of the time left that a bound's least effort may take, even in a short round."""
_CATCH_UP_ROUNDS = 3
"""A bound that trails gets more effort if so many gains like its last would put it ahead."""
_FIRST_GAIN = 0.04
"""After its first turn, a bound counts as having gained this share of its value."""


class Strengthening:
    def __init__(self, problem: Problem, demand: Demand, proof: Proof, threads: int) -> None:
        self.problem, self.proof, self._threads = (
            problem,
            proof,
            threads if problem.size > SMALL else 1,
        )
        table = problem.objective.provers
        self._provers: dict[str, Prover] = {n: load(c)(problem, demand) for n, c in table.items()}
        self._gains = dict.fromkeys(table, math.inf)
        self.found: tuple[Floats, Schedule] | None = None
        """The best schedule that a proof came across, if that beat the one it was given."""

    def by_default(self, done: Floats, clock: Clock, aim: float) -> None:
        """Give each bound its usual effort, until the gap of the schedule `done` is at the aim."""
        near = aim if self.problem.size <= SMALL else max(aim, _NEAR_ENOUGH)
        for turn, (name, prover) in enumerate(self._provers.items()):
            if self._reached(done, near if turn else aim) or clock.expired():
                break
            if prover.least_effort() <= _MOST_BY_DEFAULT and prover.usual_effort():
                self._advance(name, min(prover.usual_effort(), _MOST_BY_DEFAULT), done, clock)

    def further(self, seconds: float, done: Floats, clock: Clock, aim: float) -> bool:
        """Share so many estimated seconds out. Returns whether any bound may still gain."""
        hopeful = [name for name in self._provers if self._may_overtake(name)]
        most = max(2 * seconds, _FIRST_TRY_SHARE * clock.left() if clock.limit else 0)
        able = [
            name
            for name in hopeful
            # A step that is cut short gains nothing.
            if (least := self._provers[name].least_effort()) <= clock.left() / 2
            and (least <= most or name == self.proof.by)
        ]
        for name in able:
            if not self._reached(done, aim) and not clock.expired():
                self._advance(name, min(seconds / len(able), clock.left()), done, clock)
        return bool(hopeful)

    @property
    def is_finite(self) -> bool:
        """Whether a search is under way that ends with the optimum, however slowly it rises."""
        exact = self._provers.get("exact search")
        return exact is not None and not exact.exhausted and math.isfinite(exact.least_effort())

    def _may_overtake(self, name: str) -> bool:
        prover = self._provers[name]
        if prover.exhausted or prover.least_effort() == math.inf:
            return False
        if self.is_finite:
            return name == "exact search"
        return prover.bound + _CATCH_UP_ROUNDS * self._gains[name] >= self.proof.bound

    def _reached(self, done: Floats, aim: float) -> bool:
        best = min(map(self.problem.value, (done, *(self.found or ())[:1])))
        return self.problem.is_within(best, self.proof.bound, aim)

    def _advance(self, name: str, seconds: float, done: Floats, clock: Clock) -> None:
        prover, before = self._provers[name], self._provers[name].bound
        prover.advance(max(seconds, prover.least_effort()), done, clock, self._threads)
        timed = self.problem.objective.linear
        first_gain = _FIRST_GAIN * (prover.bound - self.problem.base)
        self._gains[name] = prover.bound - before if before or not timed else max(first_gain, 0.0)
        self.found = prover.found or self.found
        if prover.bound > self.proof.bound:
            self.proof = self.proof._replace(bound=prover.bound, by=name)
        if (gap := self.problem.gap(self.problem.value(done), self.proof.bound)) is not None:
            clock.say(f"proving: gap {gap:.2%}")
