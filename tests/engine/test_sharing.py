"""The event loop of the policies that share links."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from cases import build
from pycoflow.engine.online import holding, sharing
from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.simulator import Setup, simulate
from pycoflow.methods.policies import fair
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock


@given(cases.instances(10, 8, ports=5), st.data())
def test_kept_fair_rates_equal_the_slow_reference_on_any_fabric(instance, data):
    fabric = data.draw(cases.fabrics(instance, cores=1))
    lanes = oracles.lanes_of(instance, fabric)
    expected = oracles.tightest_first(instance, lambda f, _: 0, lambda f: lanes(f, 0))
    result = pycoflow.solve(instance, method="fair", fabric=fabric, quick_bound=True)
    assert result.completion.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_solving_only_what_an_event_reaches_equals_solving_all(seed):
    instance = pycoflow.generate(120, 24, seed=seed, load=1.5, depth=seed + 1)
    racks = {host: str(number // 4) for number, host in enumerate(instance.port_names)}
    fabric = pycoflow.Fabric(core_speeds=[1, 0.5][: 1 + seed % 2], racks=racks, oversubscription=3)
    problem = Problem(instance, fabric=fabric)
    setup = Setup(problem, demand_of(problem), lambda part: None, 0.0)
    anew = sharing.Sharing(setup, Service(Share.FAIR_BY_KEY))
    kept, solved = (simulate(setup.demand, each, Clock()) for each in (fair.network(setup), anew))
    assert kept == pytest.approx(solved, rel=1e-7)


@pytest.mark.parametrize("method", ["fair", "aalo", "varys"])
def test_a_segment_ends_only_where_its_rate_changes(method, monkeypatch):
    instance = pycoflow.generate(40, 12, seed=4, load=2)
    whole = pycoflow.solve(instance, method=method, quick_bound=True)
    monkeypatch.setattr(sharing, "_LEAST_ROOM", 64)
    batched = pycoflow.solve(instance, method=method, quick_bound=True)
    assert batched.completion == pytest.approx(whole.completion, rel=1e-9)
    for result in (whole, batched):
        repeats = (pl.col("start") == pl.col("end").shift()) & (pl.col("share").diff() == 0)
        frame = result.segment_frame().sort("flow", "start")
        assert not frame.select(repeats.over("flow").any()).item()
        assert len(frame) == result.num_segments


def test_a_run_says_whether_it_was_exact():
    def exact(instance, interval):
        return pycoflow.solve(instance, method="fair", interval=interval).exact

    unequal, equal = build(a=[(0, 0, 1), (0, 1, 4)]), build(a=[(0, 0, 4), (0, 1, 4)])
    assert [exact(unequal, interval) for interval in (None, 0, "coflows", 4)] == [1, 1, 1, 0]
    assert exact(equal, 4)


@pytest.mark.parametrize("method", ["aalo", "varys", "scf-online", "fair"])
def test_held_rates_stay_near_the_exact_ones(method, monkeypatch):
    instance = pycoflow.generate(40, 30, seed=2, load=1.2)
    monkeypatch.setattr(holding, "_WORK", 0)  # As on the largest instances.
    exact, default, by_coflow = (
        pycoflow.solve(instance, method=method, interval=interval, quick_bound=True)
        for interval in (0, None, "coflows")
    )
    assert (exact.exact, default.exact, by_coflow.exact) == (True, False, False)
    assert default.mean_cct == pytest.approx(exact.mean_cct, rel=0.03)
    assert by_coflow.num_segments <= default.num_segments < exact.num_segments


def test_a_plug_in_is_asked_when_a_built_in_policy_is(monkeypatch):
    class Varys:
        sharing = "madd"

        def rank(self, coflows):
            return coflows.bottleneck

    instance = pycoflow.generate(30, 30, seed=5, load=2)
    monkeypatch.setattr(holding, "_WORK", 0)
    for interval in (None, "coflows", 500):
        mine, ours = (
            pycoflow.solve(instance, method=method, interval=interval, quick_bound=True)
            for method in (Varys(), "varys")
        )
        assert not ours.exact and np.array_equal(mine.completion, ours.completion)
