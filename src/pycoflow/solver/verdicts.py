"""Putting a candidate before the checker."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pycoflow.checking.checker import Checker, Timed, check
from pycoflow.engine.online.simulator import Setup
from pycoflow.errors import ScheduleError
from pycoflow.jit import SMALL
from pycoflow.methods.options import Options
from pycoflow.methods.policies.simulate import Run, SegmentStore
from pycoflow.methods.search.candidates import Candidate, Play, Routed, Simulated
from pycoflow.model.answer import ClassChange, FlowTimes
from pycoflow.model.arrays import Ints
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.model.usage import Usage
from pycoflow.progress import Clock, OutOfTime
from pycoflow.threads import pipelined


class Outcome(NamedTuple):
    """A schedule that the checker has accepted."""

    verdict: Timed
    schedule: Schedule | None
    segments: int
    usage: Usage | None = None
    """What the reports need of a schedule that was too long to keep."""
    exact: bool = True
    changes: Sequence[ClassChange] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Checked(Simulated):
    outcome: Outcome

    def seconds_to_check(self) -> float:
        return 0.0

    def flow_times(self) -> FlowTimes:
        assert self.outcome.verdict.flows is not None
        return self.outcome.verdict.flows


class Checking(NamedTuple):
    options: Options
    keeps_segments: bool
    most_segments: float = math.inf
    """A simulation gives up past so many, with `OutOfTime`."""

    def outcome(self, candidate: Candidate, clock: Clock) -> Outcome:
        if isinstance(candidate, Checked):
            return candidate.outcome
        if isinstance(candidate, Simulated):
            return self.simulate(candidate.routed, candidate.play, candidate.order, clock).outcome
        with clock.phase("check"):
            schedule = candidate.schedule()
            verdict = _accepted(check(candidate.routed.problem, schedule))
        return Outcome(verdict, schedule, len(schedule))

    def simulate(self, routed: Routed, play: Play, order: Ints | None, clock: Clock) -> Checked:
        sink = CheckingSink(routed.problem, self.keeps_segments, self.most_segments)
        began = clock.elapsed()
        threaded = self.options.thread_count() > 1 and routed.problem.size > SMALL
        with clock.phase("simulate"), pipelined(sink, threaded) as handed:
            run = play(Setup(routed.reduced, routed.given, handed, self.options.interval), clock)
        return Checked(
            routed=routed,
            done=run.done,
            order=order,
            play=play,
            rates=run.work,
            took=clock.elapsed() - began,
            outcome=sink.outcome(run),
        )


class CheckingSink:
    """A simulation has many segments, so they are checked as they stream."""

    def __init__(self, problem: Problem, keeps: bool, most_segments: float = math.inf) -> None:
        keeps = keeps and not problem.needs_routes
        self._origin = problem.instance.origin
        self._most_segments = most_segments
        self._checker = Checker(problem)
        self._usage = Usage(problem) if keeps else None
        self._store = SegmentStore(self._usage.add if self._usage else None, keeps)

    def __call__(self, part: Schedule) -> None:
        self._checker.feed(part)
        self._store(part)
        if self._store.segments > self._most_segments:
            raise OutOfTime

    def outcome(self, run: Run) -> Outcome:
        schedule = self._store.schedule(self._origin)
        return Outcome(
            _accepted(self._checker.verdict()),
            schedule,
            self._store.segments,
            self._usage if schedule is None else None,
            run.exact,
            run.changes,
        )


def _accepted(verdict: Timed) -> Timed:
    if not verdict.ok:
        raise ScheduleError(f"the checker refused the schedule: {verdict.violations[0].message}.")
    return verdict
