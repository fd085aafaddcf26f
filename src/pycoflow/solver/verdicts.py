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
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.candidates import Candidate, Play, Routed, Simulated
from pycoflow.model.answer import ClassChange, FlowTimes
from pycoflow.model.arrays import Ints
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
        """A simulation has many segments, so they are checked as they stream."""
        problem = routed.problem
        keeps = self.keeps_segments and not problem.needs_routes
        checker = Checker(problem)
        usage = Usage(problem) if keeps else None
        store = SegmentStore(usage.add if usage else None, keeps)

        def sink(part: Schedule) -> None:
            checker.feed(part)
            store(part)
            if store.segments > self.most_segments:
                raise OutOfTime

        began = clock.elapsed()
        threaded = self.options.thread_count() > 1 and problem.size > SMALL
        with clock.phase("simulate"), pipelined(sink, threaded) as handed:
            run = play(Setup(routed.reduced, routed.given, handed, self.options.interval), clock)
        schedule = store.schedule(problem.instance.origin)
        outcome = Outcome(
            _accepted(checker.verdict()),
            schedule,
            store.segments,
            usage if schedule is None else None,
            run.exact,
            run.changes,
        )
        return Checked(
            routed=routed,
            done=run.done,
            order=order,
            play=play,
            rates=store.segments,
            took=clock.elapsed() - began,
            outcome=outcome,
        )


def _accepted(verdict: Timed) -> Timed:
    if not verdict.ok:
        raise ScheduleError(f"the checker refused the schedule: {verdict.violations[0].message}.")
    return verdict
