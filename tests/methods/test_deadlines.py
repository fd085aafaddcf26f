"""Deadlines: in files, in the checker, in the search and its bound, and in the baselines."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from pycoflow import InputError, InputWarning
from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.methods.options import Options
from pycoflow.methods.policies import varys_deadline
from pycoflow.methods.policies.simulate import SegmentStore
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.rate_plan import Planner
from pycoflow.methods.search.steps.plan_rates import PlanRates
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run, prepare

CROWDED = cases.build(
    a=([(0, 1, 2)], {"deadline": 2}),
    b=([(0, 1, 2)], {"deadline": 3, "weight": 3}),
    c=([(0, 2, 2)], {"deadline": 1}),
    d=([(3, 2, 2)], {"deadline": 1, "release": 2}),
    e=[(4, 5, 1)],
)
COFLOWLIB = "1\n2\n0 1 0 4 1\n0 4 2 0 2\n1 2 1 3 1\n1 4 2 1 3\n4\n0 1\n1 2\n2 1\n3 2\n"


@st.composite
def with_deadlines(draw, *size, **kinds):
    instance = draw(cases.instances(*size, **kinds))
    slack = [draw(st.integers(-1, 12) | st.just(math.inf)) for _ in instance.coflow_ids]
    slack[0] = min(slack[0], 5)
    return replace(instance, deadline=np.maximum(instance.release + slack, 0))


@settings(max_examples=30)
@given(with_deadlines(3, 2, ports=2), st.sampled_from([cases.FABRICS[0], cases.FABRICS[3]]))
def test_exhaustive_search_confirms_the_bound(instance, fabric):
    result = pycoflow.solve(instance, cores=fabric[0], mode=fabric[1], objective="late")
    optimum = oracles.true_optimum(instance, *fabric, "late")
    assert result.lower_bound - 1e-9 <= optimum <= result.value + 1e-9


@given(with_deadlines(6, 4, sizes=cases.ROUGH), st.data(), st.sampled_from(cases.FABRICS))
def test_every_method_is_checked_and_none_beats_the_bound(instance, data, kind):
    how = {"fabric": data.draw(cases.fabrics(instance)), "mode": kind[1], "objective": "late"}
    best = pycoflow.solve(instance, **how)
    method = data.draw(
        st.sampled_from([m for m in pycoflow.METHODS if m not in ("paper", "weaver")])
    )
    other = pycoflow.solve(instance, method=method, **how)
    for result in (best, other):
        assert result.value == pytest.approx(instance.weight @ result.late)
    assert max(best.lower_bound, other.lower_bound) <= min(best.value, other.value) + 1e-9


def test_each_late_coflow_is_named_with_its_cause(tmp_path):
    result = pycoflow.solve(CROWDED, objective="late")
    assert (result.value, result.lower_bound) == (3, 3)
    assert result.late.tolist() == [True, False, True, True, False]
    result.save(tmp_path)
    for text in (result.summary(), (tmp_path / "late.csv").read_text()):
        for cause in ("crowded out", "even alone it needs 2", "before its release"):
            assert cause in text
    assert "a: crowded out at 0 sending by b" in result.summary()


@pytest.mark.parametrize(("end", "late"), [(2, 0), (2 + 1e-7, 0), (2.001, 1)])
def test_the_checker_decides_what_is_on_time(end, late):
    instance = cases.build(a=([("x", "y", 2)], {"deadline": 2}))
    row = {"coflow": "a", "flow": 0, "src": "x", "dst": "y", "core": 0, "share": 1.0}
    segments = {key: [v] for key, v in (row | {"start": end - 2.0, "end": float(end)}).items()}
    assert pycoflow.verify(instance, segments, objective="late").value == late


def test_any_objective_says_what_was_on_time_and_the_paper_declines():
    assert 0 <= pycoflow.solve(CROWDED).on_time <= pycoflow.solve(CROWDED, objective="late").on_time
    assert pycoflow.solve(cases.build(a=[(0, 1, 1)])).on_time is None
    with pytest.raises(InputError, match="paper"):
        pycoflow.solve(CROWDED, objective="late", method="paper")


@pytest.mark.parametrize("name", ["i.json", "i.csv", "i.parquet"])
def test_deadlines_survive_conversion_and_appear_only_if_there_are_any(name, tmp_path):
    pycoflow.write(CROWDED, tmp_path / name)
    assert pycoflow.read(tmp_path / name).deadline.tolist() == [2, 3, 1, 1, math.inf]
    pycoflow.write(cases.build(a=[(0, 1, 1)]), tmp_path / name)
    assert b"deadline" not in (tmp_path / name).read_bytes()


def test_tables_give_deadlines_with_units_or_as_timestamps(save):
    timed = save("a.csv", "coflow,src,dst,size_mb,deadline_s\na,x,y,1,2\nb,x,y,1,\n")
    assert pycoflow.read(timed).deadline.tolist() == [2000, math.inf]
    stamps = "a,x,y,1,2026-01-01T10:00:00,2026-01-01T10:00:03\n"
    stamped = pycoflow.read(save("b.csv", "coflow,src,dst,size_mb,release,deadline\n" + stamps))
    assert (stamped.deadline - stamped.release).tolist() == [3000]


def test_a_column_that_was_once_ignored_is_still_no_error(save):
    with pytest.warns(InputWarning, match="deadline"):
        instance = pycoflow.read(save("a.csv", "coflow,src,dst,size,deadline\na,x,y,1,soon\n"))
    assert instance.num_flows == 1


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_coflowlib_has_absolute_deadlines_and_port_capacities(save, ending):
    path = save("lib.txt", COFLOWLIB.replace("\n", ending))
    result = pycoflow.solve(pycoflow.read(path), objective="late")
    assert result.completion.tolist() == [4, 3]
    assert (result.instance.deadline.tolist(), result.value) == ([4, 3], 0)


def test_real_coflowlib_instances_nearly_meet_their_bound(data):
    instance = pycoflow.read(min(data.glob("coflowlib/off_facebook*")))
    best, *others = pycoflow.compare(
        instance, ["auto", "dcoflow", "cs-mha"], objective="late"
    ).results
    assert best.value <= best.lower_bound + 1
    assert all(best.value < other.value for other in others)


def test_generated_deadlines_are_the_time_alone_times_the_slack(command, tmp_path):
    path = tmp_path / "drawn.json"
    assert not command("generate", path, "--count", 20, "--ports", 6, "--slack", "1,2")[0]
    result = pycoflow.solve(instance := pycoflow.read(path), method="edf")
    slack = (instance.deadline - instance.release) / result.alone
    assert 1 - 1e-9 <= slack.min() < slack.max() <= 2 + 1e-9
    status, out, _ = command("compare", path, "--objective", "late", "--json")
    assert not status and "dcoflow" in [row["method"] for row in json.loads(out)]


@given(with_deadlines(8, 4), st.data())
def test_a_coflow_that_varys_admits_is_never_late(instance, data):
    problem = Problem(instance, 1, "divisible", "late", data.draw(cases.fabrics(instance)))
    demand = prepare(problem)
    network = varys_deadline.network(Setup(problem, demand, SegmentStore(wanted=False), None))
    done = simulate(demand, network, Clock()) + instance.origin
    admitted = network.admitted
    assert (done[admitted] <= instance.deadline[admitted] + 1e-7).all()


@pytest.mark.parametrize(
    ("method", "first"), [("fifo", "early"), ("scf", "short"), ("ncf", "early"), ("lcf", "small")]
)
def test_the_online_orders_serve_their_favourite_first(method, first):
    instance = cases.build(
        early=[(0, 1, 50)],
        short=([(0, port, 2) for port in range(1, 6)], {"release": 1}),
        small=([(0, 1, 3), (0, 2, 3)], {"release": 1}),
    )
    result = pycoflow.solve(instance, method=f"{method}-online")
    assert instance.coflow_ids[result.completion.argmin()] == first


@pytest.mark.slow
def test_no_rates_are_planned_by_a_program_that_would_take_minutes(monkeypatch):
    sizes = []
    monkeypatch.setattr(Planner, "plan", lambda self, wanted, *_: sizes.append(self.size(wanted)))
    for coflows in (30, 300):
        instance = pycoflow.generate(coflows, 16, mix=(1, 1, 0, 0), load=3, slack=(1, 4))
        routed = Routed(cases.problem(instance, objective="late"))
        PlanRates().run(Run(routed, Options(), Clock()).state, WorkBudget(Clock(), 10.0))
    assert 0 < max(sizes) < 100_000
