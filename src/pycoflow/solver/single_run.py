"""One method on one problem: its first bound and its checked schedule, as a result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.errors import InputError, ScheduleError, quote
from pycoflow.jit import sized
from pycoflow.methods.options import Options
from pycoflow.methods.orders.paper import guarantee
from pycoflow.methods.table import Kind
from pycoflow.model.answer import ResultDetails
from pycoflow.model.arrays import Floats, min_by, ranks
from pycoflow.model.demand import Demand, demand_of, graph_of, heads
from pycoflow.model.instance import Instance, Marker
from pycoflow.model.objectives import LATE
from pycoflow.model.problem import Problem, checked_bound
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock
from pycoflow.solver.bounding import bound, bound_fields
from pycoflow.solver.result import Result
from pycoflow.solver.scheduling import can_bound_meanwhile, make_schedule, simulate_and_bound

_CHECK_A_FLOW, _CHECK_A_COFLOW = 7e-7, 2e-6
"""Seconds kept back from a limit, since even an expired run must be checked."""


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
            "cores with equal ports and no racks. Use the default method."
        )


def prepare(problem: Problem) -> Demand:
    with sized(problem.size):
        return demand_of(problem.reduction.problem)


def run(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    """Solve from a proof that is already known, or else from a new one."""
    check_applies(problem, options)
    with clock.catching_interrupt(), sized(problem.size):
        clock.reserved = _CHECK_A_FLOW * len(demand.flows.duration) + _CHECK_A_COFLOW * len(
            demand.min_duration
        )
        if proof is None and can_bound_meanwhile(problem, options):
            outcome, proof = simulate_and_bound(problem, demand, options, clock)
        else:
            proof = proof or bound(problem, demand, options, clock)
            outcome, proof = make_schedule(problem, demand, options, clock, proof)
        for_deadlines = proof
        if problem.instance.has_deadlines and not problem.objective.counts_deadlines:
            for_deadlines = bound(problem, demand, options, clock, LATE)
        graph, zero = graph_of(problem.instance), np.zeros(problem.instance.num_coflows)
        instant, compute = (heads(graph._replace(release=r), zero) for r in (graph.release, zero))
    verdict = outcome.verdict
    if not verdict.ok:
        raise ScheduleError(f"the checker refused the schedule: {verdict.violations[0].message}.")
    lp, origin = proof.paper, problem.instance.origin
    proven = lp is not None and options.needs_lp and options.method.core_rule is None
    proven = proven and options.classes is None and problem.is_papers
    reduction, count = problem.reduction, problem.instance.num_coflows
    proof = proof.raised_by(reduction.offset)
    result = Result(
        instance=problem.instance,
        method=options.method.label,
        mode=problem.mode,
        objective=problem.objective.name,
        cores=problem.cores,
        value=verdict.value,
        base=problem.absolute(problem.base),
        **bound_fields(problem, verdict.completion, proof),
        on_time_bound=most_on_time(problem, verdict.completion, for_deadlines),
        lp_gap=None if lp is None else lp.gap,
        guarantee=guarantee(reduction.problem, lp) if lp and proven else None,
        verified=verdict.ok,
        interrupted=clock.interrupted,
        seconds=clock.seconds | {"total": clock.elapsed()},
        ready=verdict.ready + origin,
        start=verdict.start + origin,
        completion=verdict.completion + origin,
        cct=verdict.completion - _counted_from(problem.instance, verdict.completion),
        alone=demand.min_duration[:count] + reduction.latency,
        priority=None if outcome.order is None else ranks(outcome.order[outcome.order < count]),
        schedule=_with_spines(problem, outcome.schedule) if options.keep_segments else None,
        classes=options.classes,
        num_segments=outcome.segments,
        details=ResultDetails(
            problem, outcome.usage, verdict.completion, proof.bound, instant, compute
        ),
    )
    result.details.class_changes = list(outcome.changes)
    result.details.job_plan = outcome.job_plan
    result.details.flow_times = verdict.flows
    return result


def _with_spines(problem: Problem, schedule: Schedule | None) -> Schedule | None:
    if schedule is None or problem.spine is None:
        return schedule
    spine = np.where(problem.topology.crosses_racks(), problem.spine, np.int32(-1))
    return replace(schedule, spine=spine[schedule.flow])


def _counted_from(instance: Instance, done: Floats) -> Floats:
    """When each coflow's CCT starts: at its release, but not before its job's start marker."""
    starts = instance.marker == Marker.JOB_START
    started = min_by(instance.job[starts], done[starts], len(instance.job_ids))[instance.job]
    return np.maximum(instance.release - instance.origin, np.where(started <= done, started, 0.0))


def most_on_time(problem: Problem, done: Floats, proof: Proof) -> float | None:
    if not problem.instance.has_deadlines:
        return None
    return problem.on_time(checked_bound(proof.bound, proof.by, problem.late_weight(done), 0.0))
