"""The bound from time slices, as an integral over time.

The objective is the integral of the weight that is released and unfinished. At each instant, the
least such weight is a covering problem (see `covering`). Between two releases that least weight
cannot rise, so solving the end of an interval bounds all of it. Intervals are refined where the
bound falls furthest below a known schedule. The bound is valid at every step, and each step costs
one small branch and bound.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from pycoflow.bounds.prover import Prover
from pycoflow.bounds.slices.branching import common_divisor, least_cover
from pycoflow.bounds.slices.covering import Groups, cover_at, groups_of
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.threads import in_parallel

_TICKS = 16
"""An interval of time keeps so many bounds, one for each equal part."""
_SHORT = 2e-5
"""An interval is solved this fraction of its length before its end, where a schedule's event lies.
"""
_FIRST_WORK, _MORE_WORK = 3e5, 4
"""What one slice may cost at first, and how many times as much whenever it is tried again."""
_MOST_WORK = 2e9
"""Since a slice cannot be interrupted."""
_PER_SECOND = 5e9
"""Work, in the rough multiplications that the simplex counts."""
_OVERHEAD, _PER_CELL = 1e6, 15
"""The work of setting a slice up, and of each of its coefficients."""
_BATCH = 8
"""Intervals that are refined together, half on each thread."""
_MOST_GROUPS = 50_000
_NEGLIGIBLE = 2e-3
"""A bound this near to a weight that is attained, relatively, is not worth raising."""


@dataclass
class _Interval:
    """A time with no release inside, over which the least unfinished weight cannot rise."""

    start: float
    end: float
    low: Floats
    high: Floats
    """Weights that some choice of unfinished groups attains, which only guide the effort."""
    most: float
    """A weight that is surely attained all the while. `high` is only guessed before the end."""
    work: float = _FIRST_WORK
    attained: float = math.inf
    """The least weight found for its end."""
    tried: bool = False
    solved: bool = False
    """Whether the slice at its end is."""

    def area(self) -> float:
        return float(self.low.sum()) * (self.end - self.start) / _TICKS

    def priority(self) -> float:
        short = self.high - self.low
        area = float(short[short > _NEGLIGIBLE * self.high].sum()) * (self.end - self.start)
        return area / (self.work + _OVERHEAD)


class Slices(Prover):
    def __init__(self, problem: Problem, demand: Demand) -> None:
        super().__init__(problem, demand)
        self._queue: list[tuple[float, int, _Interval]] = []
        self._settled: list[_Interval] = []
        self._guessing = True
        self._numbers, self._area, self._begun = itertools.count(), 0.0, False
        self._step = common_divisor(problem.group_weight)
        self._history = np.zeros((len(problem.group_weight) + 1, 4))

    @cached_property
    def _groups(self) -> Groups:
        return groups_of(self.problem, self.demand)

    def least_effort(self) -> float:
        """Until most slices have been visited, other bounds are better."""
        count = len(self.problem.group_weight)
        if self._begun or not 1 < count <= _MOST_GROUPS or not len(self.demand.loads.port):
            return 0.0 if self._begun else math.inf
        edges = self._edges()
        samples = np.quantile(np.append(edges, self._groups.drained.max()), [0.3, 0.6, 0.9])
        cells = np.mean([cover_at(self._groups, t).program.rows.size for t in samples])
        return float((len(edges) + count / 2) * (_OVERHEAD + _PER_CELL * cells) / _PER_SECOND)

    def _edges(self) -> Floats:
        """The times at which more may be sent, or more counts."""
        return np.unique(np.concatenate([self._groups.release, self._groups.entries.head]))

    def _begin(self, done: Floats) -> None:
        groups, done = self._groups, self.problem.group_times(done)
        edges = np.union1d(self._edges(), done)
        high = _passed(groups.weight, groups.release, edges) - _passed(groups.weight, done, edges)
        # Before any slice is solved, a group counts until the last tick before its floor.
        ticks = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(1, _TICKS + 1) / _TICKS)
        low = _passed(groups.weight, groups.release, edges)[:-1, None] - _passed(
            groups.weight, groups.floor, ticks, "left"
        )
        low = np.maximum(low - 1e-12 * groups.weight.sum() * (not self._step), 0)
        for start, end, least, most in zip(
            edges.tolist(), edges[1:].tolist(), low, high, strict=False
        ):
            self._put(_Interval(start, end, least, np.maximum(least, most), most))
        self._begun = True

    def _put(self, interval: _Interval) -> None:
        self._area += interval.area()
        if (
            priority := interval.priority()
        ) > 0 and interval.end - interval.start > 1e-7 * interval.end:
            heapq.heappush(self._queue, (-priority, next(self._numbers), interval))
        elif self._guessing:
            self._settled.append(interval)

    def _stop_guessing(self) -> None:
        """Take up again what looked settled, to find where inside it the weight really falls."""
        self._guessing = False
        while self._settled:
            interval = self._settled.pop()
            self._area -= interval.area()
            interval.high = np.maximum(interval.low, interval.most)
            self._put(interval)

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        if not self._begun:
            self._begin(done)
        work = seconds * _PER_SECOND
        while self._queue and work > 0 and not clock.expired():
            taken = [heapq.heappop(self._queue)[2] for _ in range(min(_BATCH, len(self._queue)))]
            self._area -= sum(interval.area() for interval in taken)
            # Each half learns on its own, so that the result does not depend on threads.
            first, second = self._history, self._history.copy()
            halves = in_parallel(
                partial(self._refine_all, taken[::2], first, clock),
                partial(self._refine_all, taken[1::2], second, clock),
                threads > 1,
            )
            self._history = (first + second) / 2
            for parts, spent in (*halves[0], *halves[1]):
                work -= spent
                for part in parts:
                    self._put(part)
            if self._guessing and not self._queue:
                self._stop_guessing()
        base = float(self._groups.weight @ self._groups.release)
        self.bound = base * (1 - 1e-14) + self._area * (1 - 1e-10)
        self.exhausted = not self._queue

    def _refine_all(
        self, taken: list[_Interval], history: Floats, clock: Clock
    ) -> list[tuple[list[_Interval], float]]:
        return [([s], 0.0) if clock.expired() else self._refine(s, history) for s in taken]

    def _refine(self, s: _Interval, history: Floats) -> tuple[list[_Interval], float]:
        """Solve its end, work harder at it, or halve it: whichever has most to gain."""
        if not s.tried:
            return [s], self._solve(s, history)
        if not s.solved and s.work < _MOST_WORK and s.high[-2] - s.low[-2] > s.low[0] - s.low[-2]:
            s.work *= _MORE_WORK
            return [s], self._solve(s, history)
        middle, half = (s.start + s.end) / 2, _TICKS // 2
        low, high = s.low[:half].repeat(2), s.high[:half].repeat(2)
        left = _Interval(s.start, middle, low, high, s.most, s.work)
        right = replace(s, start=middle, low=s.low[half:].repeat(2), high=s.high[half:].repeat(2))
        spent = self._solve(left, history) if left.priority() > 0 else 0.0
        right.most = min(right.most, left.attained)
        ceiling = min(right.most, left.high[-1])
        right.high = np.clip(right.high, right.low, np.maximum(right.low, ceiling))
        return [left, right], spent

    def _solve(self, s: _Interval, history: Floats) -> float:
        """Raise an interval's bounds by the slice at its end. Returns the work done."""
        length = s.end - s.start
        cover = cover_at(self._groups, now := s.end - _SHORT * length)
        back = np.maximum(length * (np.arange(_TICKS - 1, -1, -1) / _TICKS - _SHORT), 0)
        s.tried, s.solved, bounds, work = True, True, np.zeros(_TICKS), _OVERHEAD
        if len(cover.excess):
            columns = np.append(cover.group, -1)
            known, above = history[columns], min(s.high[-1], s.attained) - cover.forced
            found = least_cover(cover.program, cover.gain, known, above, self._step, s.work, back)
            history[columns], s.solved, bounds = known, found.solved, found.bounds
            work += found.work + _PER_CELL * cover.program.rows.size
            if self._step:
                bounds = np.ceil(bounds / self._step - 1e-7) * self._step
            s.attained = min(s.attained, found.cost + cover.forced)
            if found.chosen.any() and self._guessing:
                given = (cover.program.rows[: len(cover.excess)] * found.chosen).sum(axis=1)
                finished = self._groups.floor <= now
                finished[cover.group[found.chosen[:-1] > 0]] = False
                newest = self._groups.floor[finished].max(initial=0)
                holds = back <= max(min(((given - 1) * cover.excess).min(), now - newest), 0)
                s.high[holds] = np.minimum(s.high[holds], found.cost + cover.forced)
        else:
            s.attained = cover.forced
            s.high[-1] = cover.forced if self._guessing else s.high[-1]
        bounds += cover.forced
        bounds[-1] *= 1 - _SHORT * _TICKS  # Nothing is proven of the very end.
        s.low = np.maximum(s.low, bounds)
        s.high = np.maximum(s.high, s.low)
        return work


def _passed(
    weight: Floats, events: Floats, times: Floats, side: Literal["left", "right"] = "right"
) -> Floats:
    """The weight whose event is by each of these times; or, on the left side, before it."""
    order = np.argsort(events, kind="stable")
    return np.append(0, np.cumsum(weight[order]))[np.searchsorted(events[order], times, side)]
