"""Annealing, and the linear program that turns its choice into a schedule."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from pycoflow.checking.checker import check
from pycoflow.jit import sized
from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options
from pycoflow.methods.search.annealing import Annealing
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.steps.anneal import Anneal
from pycoflow.methods.search.steps.whole_program import WholeProgram
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run


@st.composite
def problems(draw, rtts=(0,)):
    instance = draw(cases.instances(7, 3, sizes=cases.ROUGH, times=cases.ROUGH))
    assume(instance.flow_size.any())
    fabric = dataclasses.replace(draw(cases.fabrics(instance)), rtt=draw(st.sampled_from(rtts)))
    if not fabric.racks and not fabric.host_rates:
        rates = [draw(st.sampled_from([0.0, 2.0])) for _ in instance.port_names]
        instance = dataclasses.replace(instance, local_rate=np.array(rates))
    settings = draw(cases.settings())
    return Problem(instance, 1, settings["mode"], settings["objective"], fabric)


def slow_estimate(problem, demand, order, core):
    """Each lane alone serves its flows by priority, which is a list schedule on one link."""
    graph, flows, capacity = demand.graph, demand.flows, demand.links.lane_capacity()
    taken, done = {}, np.zeros(len(order))
    for k in order:
        preds = graph.pred[graph.start[k] : graph.start[k + 1]]
        done[k] = ready = max([graph.release[k], *(done[preds] + graph.delay[k])])
        for f in range(flows.start[k], flows.start[k + 1]):
            for lane in demand.links.lanes(core[f], flows.path[f][flows.path[f] >= 0]):
                now, left = ready, flows.duration[f] / capacity[lane]
                for start, end in [*sorted(taken.setdefault(lane, [])), (np.inf, np.inf)]:
                    if left > 0 and (used := min(left, start - now)) > 0:
                        taken[lane].append((now, now + used))
                        done[k], left = max(done[k], now + used), left - used
                    now = max(now, end)
    return done


@given(problems(), st.integers(0, 99))
def test_a_chain_reports_the_estimate_of_its_cores_and_order(problem, seed):
    demand = demand_of(problem)
    core = np.zeros(len(demand.flows.duration), np.int64)
    chain, random = (
        Annealing(problem, demand, demand.graph.order, core),
        np.random.default_rng(seed),
    )
    start = problem.value(slow_estimate(problem, demand, demand.graph.order, core))
    with sized(0):
        chain.sweep(0.0, random)
        chain.sweep(start, random)
        order, core, done = chain.best()
    assert done == pytest.approx(slow_estimate(problem, demand, order, core), rel=1e-7)
    assert problem.value(done) <= start * (1 + 1e-9)
    place, (earlier, later) = np.argsort(order), problem.instance.arcs()
    assert (place[earlier] < place[later]).all()


@given(problems(rtts=(0, 0.5)))
def test_every_schedule_of_both_steps_is_checked_at_its_value(problem):
    options = Options(method=method_of("sebf"), quick_bound=True)
    state = Run(Routed(problem), options, Clock()).state
    found = []
    state.keep = found.extend
    for step in (Anneal(usual_sweeps=2, long_sweeps=2), WholeProgram()):
        step.run(state, WorkBudget(Clock(), 0.6 * step.cost(state), thorough=True))
    assert len(found) == 4
    for candidate in found:
        verdict = check(problem, candidate.schedule())
        assert verdict.ok, verdict.violations
        value = problem.absolute(candidate.value + problem.reduction.offset)
        assert verdict.value == pytest.approx(value, rel=1e-9)


def test_annealing_finds_the_best_cores_for_one_port():
    instance = cases.build(a=[(0, 1, size) for size in (3, 3, 2, 2, 2)])
    problem = Problem(instance, 2)
    demand, random = demand_of(problem), np.random.default_rng(0)
    chain = Annealing(problem, demand, demand.graph.order, np.zeros(5, np.int64))
    with sized(0):
        for _ in range(60):
            chain.sweep(1.0, random)
        assert chain.best()[2].tolist() == [
            oracles.exhaustive(instance, 2, "divisible", "makespan")
        ]


@pytest.mark.slow
def test_they_improve_the_default_schedule_on_any_number_of_threads():
    instance = pycoflow.generate(30, 3, seed=1, mix=(1, 1, 0, 0), load=0, depth=3, max_weight=9)
    problem = Problem(instance, 2)

    def value(left_out, threads):
        parameters = SearchParameters(left_out=frozenset({*left_out, "polish"}))
        options = Options(threads=threads, quick_bound=True)
        return Run(Routed(problem), options, Clock(), parameters=parameters).state.value

    with_both = value([], 1)
    assert with_both == value([], 2)
    assert with_both < 0.99 * value(["anneal", "whole program"], 1)
