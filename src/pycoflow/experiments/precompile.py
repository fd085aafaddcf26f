"""Tiny runs that between them call every kernel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.formats.building import Builder
from pycoflow.lazy import load
from pycoflow.methods.plugins import ActiveCoflows
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.annealing import Annealing
from pycoflow.methods.search.candidates import FreeForm, Routed
from pycoflow.methods.search.colouring import in_matchings
from pycoflow.methods.search.justification import in_pieces
from pycoflow.methods.search.rate_plan import Planner, following
from pycoflow.methods.table import METHODS
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import demand_of
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.report.timeline import timeline
from pycoflow.report.utilisation import core_utilisation
from pycoflow.solver.result import Result
from pycoflow.solver.solving import solve


class _ByBottleneck:
    def rank(self, coflows: ActiveCoflows) -> Floats:
        return coflows.bottleneck


def _instance(linked: bool) -> Instance:
    """One whose gap does not close early, so that the search takes all its steps."""
    builder = Builder()
    builder.add_coflow("a", [(0, 1, 7), (0, 2, 3), (1, 2, 5)], weight=2)
    builder.add_coflow("b", [(2, 1, 4), (1, 2, 6), (0, 0, 5)], release=1)
    builder.add_coflow("c", [(0, 1, 3), (1, 1, 2)], after=["a"] * linked, weight=3)
    builder.add_coflow("d", [(1, 0, 9), (2, 2, 8), (0, 2, 2)], release=2)
    return builder.build()


def _anneal(problem: Problem) -> None:
    demand = demand_of(problem)
    core = np.zeros(len(demand.flows.duration), np.int64)
    Annealing(problem, demand, demand.graph.order, core).sweep(0.0, np.random.default_rng(0))


def _justify(result: Result) -> None:
    assert result.schedule is not None
    routed = Routed(result.details.problem)
    first = FreeForm(routed=routed, done=result.details.done, segments=result.schedule)
    in_pieces(first, 4.0).turn(1.0, Clock())


def exercise_method(method: str) -> None:
    """What a method needs on one core, with no precedence."""
    solve(_instance(linked=False), method=method, threads=1)


def exercise_all() -> None:
    exercise_method("auto")
    instance = _instance(linked=True)
    for mode in ("divisible", "indivisible"):
        solve(instance, cores=2, mode=mode, objective="job-completion", threads=1)
    solve(instance, method=_ByBottleneck())
    problem = Problem(instance, 3, "indivisible")
    demand, done = demand_of(problem), solve(instance, method="fifo").completion
    in_matchings(demand)
    _anneal(Problem(instance, 2))
    _justify(solve(instance, method="fifo", cores=2))
    _justify(solve(instance, method="fifo", cores=2, rack_size=2, oversubscription=3))
    for code in problem.objective.provers.values():
        load(code)(problem, demand).advance(0.2, done, Clock(), 1)
    for method in METHODS[1:]:
        result = solve(instance, cores=2, method=method, threads=1)
    for method in ("auto", "srpt", "sincronia-online"):
        solve(instance, method=method, rack_size=2, oversubscription=3, threads=1, gap=1e9)
    solve(instance, method="fifo", rack_size=1, spines=2, routing="planned", threads=1)
    solve(instance, classes=2, per_job=True, threads=1)
    timeline(result)
    solve(instance, method="varys", classes=2)
    for linked in (False, True):
        tight = replace(_instance(linked), deadline=np.array([14.0, 13.0, 19.0, 16.0]))
        solve(tight, objective="late", threads=1)
    problem = Problem(replace(_instance(False), deadline=np.full(4, 40.0)))
    demand, core = demand_of(problem), np.zeros(problem.instance.num_flows, np.int32)
    if plan := Planner(problem, demand, core).plan(np.ones(4, bool), np.ones(4), Clock()):
        simulate(demand, following(Setup(problem, demand, SegmentStore()), plan, core), Clock())
    core_utilisation(result)
