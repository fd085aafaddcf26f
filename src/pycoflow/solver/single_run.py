"""One method on one problem, from its first schedule to its checked result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.errors import InputError, quote
from pycoflow.jit import sized
from pycoflow.methods.options import Options
from pycoflow.methods.orders.paper import guarantee
from pycoflow.methods.search.candidates import Candidate, Routed, Simulated
from pycoflow.methods.search.candidates import prepare as prepare
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.scheduler import Scheduler
from pycoflow.methods.search.start import STAND_IN, first_bound, start
from pycoflow.methods.search.state import Task
from pycoflow.methods.search.step import Stage
from pycoflow.methods.table import Kind
from pycoflow.model.answer import ClassChange, ResultDetails
from pycoflow.model.arrays import Floats, min_by, ranks
from pycoflow.model.demand import Demand, graph_of, heads
from pycoflow.model.instance import Instance, Marker
from pycoflow.model.objectives import LATE
from pycoflow.model.problem import Problem, checked_bound
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.bounding import bound_fields
from pycoflow.solver.result import Result
from pycoflow.solver.verdicts import Checking, Outcome


def check_applies(problem: Problem, options: Options) -> None:
    if options.classes is not None and not options.method.ranks_coflows:
        raise InputError(
            f"the method {quote(options.method.label)} has no order of whole coflows for classes "
            "to enforce. Drop --classes, or use a method such as auto, bssi or sincronia-online."
        )
    if options.kind is Kind.PAPER and not problem.objective.linear:
        raise InputError(
            'the method "paper" does not apply to deadlines: its programs are for completion '
            "times. Use the default method."
        )
    if options.kind is Kind.PAPER and not problem.is_papers and problem.fabric.routing == "spray":
        raise InputError(
            'the method "paper" does not apply: its programs and its guarantee are for identical '
            "cores with equal ports and no oversubscription. Use the default method."
        )


def run(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    """The default effort, from a proof that is already known, or else from a new one."""
    return Run(Routed(problem, demand), options, clock, proof).result()


def _stages(problem: Problem, options: Options) -> list[Stage]:
    """Importing all the steps takes a tenth of a short run, so only a run with steps does it."""
    if options.kind is not Kind.SEARCH and not problem.needs_routes:
        return []
    from pycoflow.methods.search.table import stages_for

    return stages_for(problem, options)


class Run:
    """Making one does the default effort. `improve` may go on from there."""

    def __init__(
        self,
        routed: Routed,
        options: Options,
        clock: Clock,
        proof: Proof | None = None,
        *,
        share: float = 1.0,
        draw: int = 0,
        most_segments: float = math.inf,
        parameters: SearchParameters | None = None,
        first: Candidate | None = None,
    ) -> None:
        """The default effort may take this `share` of the time that the first schedule leaves.

        An ECMP `draw` after the first has a seed that is so much higher, and keeps no segments.
        `first` is the method's schedule, if that was made already.
        """
        self._problem = problem = routed.problem
        check_applies(problem, options)
        self._options = options
        self._clock = clock
        self._checking = Checking(options, options.keep_segments and not draw, most_segments)
        parameters = parameters or SearchParameters()
        task = Task(options, parameters, options.seed + draw, self._checking.simulate)
        if proof is not None and options.needs_lp:
            clock.include("bound", proof.seconds)  # The LP is a part of these methods' own cost.
        with self._working():
            self.state = start(task, routed, clock, proof, first)
            self._deadline_proof = None
            if problem.instance.has_deadlines and not problem.objective.counts_deadlines:
                self._deadline_proof = first_bound(problem, routed.given, options, clock, LATE)
            self.scheduler = Scheduler(_stages(problem, options), self.state)
            self.scheduler.run_default(share)

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._clock.catching_interrupt(), sized(self._problem.size):
            yield

    def improve(self, share: float = 1.0) -> None:
        """Search on, if the options ask for that, for this share of the time that is left."""
        if self._options.asks_for_more:
            with self._working():
                self.scheduler.run_rounds(share)

    def result(self) -> Result:
        """The best schedule, checked."""
        state, clock = self.state, self._clock
        began = clock.elapsed()
        clock.reserved = 0.0
        with self._working():
            best = state.best
            try:
                outcome = self._checking.outcome(best, clock)
            except (Interrupted, OutOfTime):
                # Simulating the best plan again was cut short, but an earlier one was checked.
                if (first := state.last_checked) is None:
                    raise
                best = first
                outcome = self._checking.outcome(best, clock)
            first_checked_at = state.first_answer_at
            if not isinstance(best, Simulated):
                first_checked_at += clock.elapsed() - began
            return self._result(best, outcome, first_checked_at)

    def fair_result(self) -> Result:
        """With a class for each job, the run of fair sharing that the search started from."""
        first = self.state.last_checked
        assert first is not None
        with self._working():
            result = self._result(first, self._checking.outcome(first, self._clock), 0.0)
        return replace(result, method="fair")

    def _result(self, best: Candidate, outcome: Outcome, first_checked_at: float) -> Result:
        options, clock, verdict = self._options, self._clock, outcome.verdict
        problem = best.routed.problem
        instance, reduction = problem.instance, problem.reduction
        count, origin = instance.num_coflows, instance.origin
        proof = self.state.proof.raised_by(reduction.offset)
        lp = self.state.proof.paper
        guaranteed = options.needs_lp and options.method.core_rule is None
        guaranteed = guaranteed and options.classes is None and problem.is_papers
        schedule = outcome.schedule if self._checking.keeps_segments else None
        graph, zero = graph_of(instance), np.zeros(count)
        instant = heads(graph, zero)
        compute = heads(graph._replace(release=zero), zero)
        details = ResultDetails(
            problem, outcome.usage, verdict.completion, proof.bound, instant, compute
        )
        details.asked = self._problem
        details.flow_times = verdict.flows
        details.dscp = options.dscp
        details.job_plan = best.job_plan if isinstance(best, Simulated) else None
        details.class_changes = list(outcome.changes)
        if details.job_plan is not None:
            level = details.job_plan.job_class[instance.job].tolist()
            ready = verdict.ready.tolist()
            sending = np.flatnonzero(np.diff(best.routed.given.flows.start)).tolist()
            details.class_changes = sorted(ClassChange(ready[k], k, level[k]) for k in sending)
        return Result(
            instance=instance,
            method=STAND_IN if self._is_stand_in(best) else options.method.label,
            mode=problem.mode,
            objective=problem.objective.name,
            cores=problem.cores,
            value=verdict.value,
            base=problem.absolute(problem.base),
            **bound_fields(problem, verdict.completion, proof),
            on_time_bound=most_on_time(problem, verdict.completion, self._deadline_proof or proof),
            lp_gap=None if lp is None else lp.gap,
            guarantee=guarantee(reduction.problem, lp) if lp and guaranteed else None,
            verified=verdict.ok,
            exact=outcome.exact,
            interrupted=clock.interrupted,
            notes=tuple(self._notes(best, first_checked_at)),
            seconds=clock.seconds | {"total": clock.elapsed()},
            ready=verdict.ready + origin,
            start=verdict.start + origin,
            completion=verdict.completion + origin,
            cct=verdict.completion - _counted_from(instance, verdict.completion),
            alone=best.routed.given.min_duration[:count] + reduction.latency,
            priority=None if best.order is None else ranks(best.order[best.order < count]),
            schedule=None if schedule is None else problem.topology.with_route_column(schedule),
            classes=options.classes,
            num_segments=outcome.segments,
            details=details,
        )

    def _is_stand_in(self, best: Candidate) -> bool:
        """Whether `auto` answers with the run of a policy, since it could not place an order."""
        searches = self._options.kind is Kind.SEARCH and not self._options.per_job
        return searches and isinstance(best, Simulated) and best.order is None

    def _notes(self, best: Candidate, first_checked_at: float) -> Iterator[str]:
        if self._is_stand_in(best):
            most = self.state.parameters.most_routed_flows
            yield (
                f"With more than {most:,} flows on fixed routes, auto starts from the policy "
                f"{STAND_IN}, and this is that policy's schedule. "
                + (
                    "The search found no better one."
                    if self._options.asks_for_more
                    else "With --time-limit, it searches for a better one."
                )
            )
        limit = self._options.time_limit
        if limit is not None and first_checked_at > limit:
            yield (
                f"The first checked schedule took {first_checked_at:.3g} s, which is longer than "
                f"the time limit of {limit:g} s."
            )


def _counted_from(instance: Instance, done: Floats) -> Floats:
    """When each coflow's CCT starts: at its release, but not before its job's start marker."""
    starts = instance.marker == Marker.JOB_START
    started = min_by(instance.job[starts], done[starts], len(instance.job_ids))[instance.job]
    return np.maximum(instance.release - instance.origin, np.where(started <= done, started, 0.0))


def most_on_time(problem: Problem, done: Floats, proof: Proof) -> float | None:
    if not problem.instance.has_deadlines:
        return None
    return problem.on_time(checked_bound(proof.bound, proof.by, problem.late_weight(done), 0.0))
