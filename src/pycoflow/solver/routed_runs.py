"""One method under each kind of routing: several draws of the ECMP hash, or planned routes."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.methods.method import Method, method_of
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.answer import Draws
from pycoflow.model.demand import Demand
from pycoflow.model.objectives import LATE
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.bounding import bound
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import most_on_time, prepare, run

_FEW_FLOWS = 20_000
"""Up to this many flows, several plans of routes are tried, and the best is kept."""
_VERY_FEW_FLOWS = 2000
"""Up to this many, the search also tries the routes that were planned for fair sharing."""
_REPLANS = 3
"""For each weight of a coflow's own load, how often routes are planned from the last plan's times.
"""
_PASSES = 3
_MOST_PLACED_FLOWS = 100_000
"""On fixed routes, placing more flows one at a time takes minutes and gigabytes, because the free
time of four links must be intersected. `auto` then simulates `sincronia-online` instead.
"""


def run_routed(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    if problem.fabric.routing == "ecmp":
        return _with_draws(problem, demand, options, clock, proof)
    if problem.fabric.routing == "planned" and problem.spine is None:
        return _with_planned_routes(problem, demand, options, clock, proof)
    return run(problem, demand, options, clock, proof)


def _on_fixed_routes(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    too_large = problem.instance.num_flows > _MOST_PLACED_FLOWS and problem.objective.linear
    if not too_large or options.kind is not Kind.SEARCH or options.per_job:
        return run(problem, demand, options, clock, proof)
    online = replace(options, method=method_of("sincronia-online"), time_limit=None, gap=None)
    return replace(run(problem, demand, online, clock, proof), method=options.method.label)


def _with_draws(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    """The first draw's result. All draws get equal shares of a time limit."""
    count = problem.fabric.draws or 1
    with clock.using(1 / count):
        first = _on_fixed_routes(problem, demand, options, clock, proof)
    figures = [(first.value, first.mean_cct, first.mean_job_time)]
    quick = options.quick_bound or not options.needs_lp
    with suppress(Interrupted):
        while len(figures) < count and not clock.interrupted:
            turn = len(figures)
            drawn = replace(problem, seed=problem.seed + turn, spine=None)
            own = replace(options, seed=options.seed + turn, keep_segments=False, quick_bound=quick)
            with clock.using(1 / (count - turn)):
                other = _on_fixed_routes(drawn, prepare(drawn), own, clock, None)
            if not clock.interrupted:
                figures.append((other.value, other.mean_cct, other.mean_job_time))
    return replace(first, draws=Draws(*np.array(figures).T), seconds=_seconds(clock))


def _with_planned_routes(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    """The bound comes from the run with spraying, so that it holds for every choice of routes."""
    from pycoflow.methods.routing import OWN_WEIGHTS, plan_spines

    proof = proof or bound(problem, demand, options, clock)
    if options.per_job:  # On the baseline's own routes, the plan is never worse than the baseline.
        with clock.using(0.5):
            fair = _with_planned_routes(problem, demand, _fair(options), clock, proof)
        routed = fair.details.problem
        result = run(routed, prepare(routed), options, clock, proof)
        result.details.asked = problem
        sprayed_bound = bound(problem, demand, options, clock, LATE)
        return replace(
            result, on_time_bound=most_on_time(problem, result.details.done, sprayed_bound)
        )
    with clock.using(0.5):
        sprayed = run(problem, demand, replace(options, keep_segments=False), clock, proof)
    offset = problem.reduction.offset
    proof = proof._replace(bound=sprayed.details.bound - offset, by=sprayed.bound_by)
    final = replace(options, quick_bound=True)
    trial = final
    if options.kind is Kind.SEARCH:  # Plans are compared on one fixed order, which is much faster.
        order = np.lexsort((problem.instance.depth, sprayed.completion))
        fixed = Method(options.method.label, Kind.ORDER, order=lambda _: order)
        trial = replace(final, method=fixed, time_limit=None, gap=None)

    def on_routes(earlier: Result, weight: float, passes: int, how: Options) -> Result:
        assert earlier.details.flow_times is not None
        with clock.phase("route"):
            spine = plan_spines(problem, earlier.details.flow_times, weight, passes)
        routed = replace(problem, spine=spine)
        return _on_fixed_routes(routed, prepare(routed), how, clock, proof)

    if problem.instance.num_flows > _FEW_FLOWS or problem.fabric.spines == 1:
        best = on_routes(sprayed, OWN_WEIGHTS[0], 1, final)
    else:
        best = latest = on_routes(sprayed, OWN_WEIGHTS[0], _PASSES, trial)
        with suppress(Interrupted, OutOfTime):
            for turn in range(1, len(OWN_WEIGHTS) * _REPLANS):
                if clock.expired() or best.value <= sprayed.value * (1 + 1e-9):
                    break
                earlier = latest if turn % _REPLANS else sprayed
                latest = on_routes(earlier, OWN_WEIGHTS[turn // _REPLANS], _PASSES, trial)
                best = min(best, latest, key=lambda result: result.value)
        if trial is not final:
            routed = best.details.problem
            searched = run(routed, prepare(routed), final, clock, proof)
            best = min(searched, replace(best, method=options.method.label), key=lambda r: r.value)
            if problem.instance.num_flows <= _VERY_FEW_FLOWS:
                with suppress(Interrupted, OutOfTime):
                    fair = _with_planned_routes(problem, demand, _fair(final), clock, proof)
                    if fair.value < best.value:
                        routed = fair.details.problem
                        searched = run(routed, prepare(routed), final, clock, proof)
                        best = min(best, searched, key=lambda result: result.value)
    best.details.asked = problem
    return replace(best, on_time_bound=sprayed.on_time_bound, seconds=_seconds(clock))


def _fair(options: Options) -> Options:
    fair = method_of("fair")
    return replace(
        options, method=fair, classes=None, per_job=False, dscp=None, keep_segments=False
    )


def _seconds(clock: Clock) -> dict[str, float]:
    return clock.seconds | {"total": clock.elapsed()}
