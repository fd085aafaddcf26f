"""Stepping through an online run."""

import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cases
import pycoflow
from cases import build
from pycoflow import Allocation, ScheduleError
from pycoflow.solver.simulation import Simulation


class EvenShares:
    def allocate(self, flows):
        users = np.bincount(flows.links[flows.links >= 0], minlength=flows.lanes)
        share = np.append(flows.capacity / np.maximum(users, 1), np.inf)
        return share[flows.links].min(axis=1)


def finish(simulation):
    completed = []
    while not simulation.done:
        completed += simulation.step(EvenShares().allocate(simulation.flows)).tolist()
    return completed


@given(
    cases.instances(6, 4, origin=1000), st.data(), cases.settings(), st.sampled_from([None, 0.5])
)
def test_stepping_gives_what_solve_gives(instance, data, how, rtt):
    fabric = data.draw(cases.fabrics(instance))
    how = {"mode": how["mode"], "objective": how["objective"], "fabric": fabric}
    if rtt:
        how = {"mode": how["mode"], "cores": fabric.cores, "rtt": rtt}
    simulation = Simulation(instance, **how)
    stepped = not simulation.done
    assert sorted(finish(simulation)) == list(range(instance.num_coflows * stepped))
    result = simulation.result(against=False)
    solved = pycoflow.solve(instance, method=EvenShares(), against=False, **how)
    assert result.completion.tolist() == solved.completion.tolist()
    assert (result.value, result.lower_bound) == (solved.value, solved.lower_bound)
    assert simulation.completion == pytest.approx(result.completion)


def test_each_step_reports_its_completions_and_skips_idle_time():
    simulation = Simulation(build(a=[(0, 1, 1), (0, 2, 3)], b=([(0, 1, 1)], {"release": 9})))
    steps = [(simulation.step(shares).tolist(), simulation.now) for shares in ([1, 0], [1], [0.5])]
    assert steps == [([], 1), ([0], 9), ([1], 11)]
    assert simulation.done and not len(simulation.flows.flow)
    first, again = simulation.result(name="mine"), simulation.result(against="varys")
    assert (first.method, first.value, first.lower_bound) == ("mine", 15, pytest.approx(14))
    assert (again.value, again.num_segments, again.against.method) == (15, 3, "varys")


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ([0.6, 0.6], r"at time 0, .* \(sending\) on core 0 exceeds its rate: .* add up to 1.2"),
        ([0, 0], "sends nothing"),
        ([1], "must return 2 shares"),
        ([-0.1, 0.5], "between 0 and 1"),
        (["x", "y"], "must return 2 shares"),
        (Allocation([1, 0], -1), "later time"),
        (Allocation([1, 0], np.nan), "later time"),
    ],
)
def test_an_illegal_step_changes_nothing(shares, message):
    simulation = Simulation(build(a=[(0, 1, 1)], b=[(0, 2, 3)]))
    with pytest.raises(ScheduleError, match=message):
        simulation.step(shares)
    assert (simulation.now, simulation.flows.remaining.tolist()) == (0, [1, 3])
    finish(simulation)
    assert simulation.result().completion.tolist() == [2, 4]


def test_a_run_has_a_result_only_at_its_end_and_no_steps_after_it():
    simulation = Simulation(build(a=[(0, 1, 1)]))
    with pytest.raises(ScheduleError, match="not done at time 0"):
        simulation.result()
    simulation.step([1])
    with pytest.raises(ScheduleError, match="is done"):
        simulation.step([])


def test_what_needs_several_runs_is_refused(pipeline):
    with pytest.raises(pycoflow.InputError, match="give your policy to solve"):
        Simulation(pipeline, rack_size=2, spines=2, oversubscription=2, routing="planned")


def test_copies_go_their_own_ways():
    first = Simulation(build(a=[(0, 1, 2)], b=[(0, 2, 4)]), thresholds=[1])
    before = first.coflows
    first.serve([0, 1])
    second = first.copy()
    for simulation, keys in ((first, [0, 1]), (second, [1, 0])):
        assert simulation.now == 1
        while not simulation.done:
            simulation.serve(np.take(keys, simulation.coflows.coflow))
    results = [each.result() for each in (first, second, second.copy())]
    assert [result.completion.tolist() for result in results] == [[2, 6], [6, 5], [6, 5]]
    assert results[1].instance is results[0].instance
    assert before.bottleneck.tolist() == [2, 4]


def test_a_copy_keeps_the_segments_that_were_already_checked(monkeypatch):
    from pycoflow.engine.online import sharing

    monkeypatch.setattr(sharing, "_LEAST_ROOM", 8)
    instance = pycoflow.generate(8, 4, seed=1, load=3, mix=(1, 1, 0, 0))
    first = Simulation(instance, cores=2, choose_cores=lambda arriving: arriving.coflow % 2)
    for _ in range(15):
        first.step(EvenShares().allocate(first.flows))
    second = first.copy()
    assert finish(first) == finish(second)
    frames = [each.result(quick_bound=True).segment_frame() for each in (first, second)]
    assert frames[0].equals(frames[1]) and set(frames[0]["core"]) == {0, 1}


def test_the_gymnasium_environment(example):
    checker = pytest.importorskip("gymnasium.utils.env_checker")
    module = runpy.run_path(example.with_name("coflow_env.py"))
    env = module["CoflowEnv"](coflows=8, ports=4)
    checker.check_env(env, skip_render_check=True)
    reward = module["play"](env, module["smallest_bottleneck"], seed=3)
    assert -reward * env.time_scale == pytest.approx(env.simulation.result().mean_cct)
