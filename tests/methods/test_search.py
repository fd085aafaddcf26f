"""Named orders, the search, and what users plug in."""

import os
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from cases import build
from pycoflow.engine.offline.placement import SPREAD, Plan, place
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.estimate import evaluate, model_of
from pycoflow.methods.search.order_moves import shift
from pycoflow.methods.search.steps.reorder import swept_once
from pycoflow.methods.table import ORDERS
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem


def order_of(instance, method, **settings):
    priority = pycoflow.solve(instance, method=method, **settings).priority
    return "".join(instance.coflow_ids[k] for k in np.argsort(priority))


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("fifo", "cab"),
        ("scf", "acb"),
        ("ncf", "bca"),
        ("lcf", "bac"),
        ("sebf", "cab"),
        ("critical-path", "cba"),
    ],
)
def test_named_orders(method, expected):
    instance = build(
        a=([(0, 1, 2), (1, 2, 2), (2, 0, 2)], {"release": 1}),
        b=([(0, 1, 5)], {"release": 2}),
        c=([(0, 1, 4), (0, 2, 4)], {"weight": 8}),
    )
    assert order_of(instance, method) == expected


@given(cases.instances(8, 4, sizes=st.integers(1, 10**6).map(lambda n: n**0.5)))
def test_bssi_equals_the_plain_algorithm(instance):
    from pycoflow.methods.orders.bssi import bssi

    demand = demand_of(Problem(instance))
    assert bssi(demand.loads, demand.num_links, instance.weight).tolist() == oracles.bssi(instance)


@pytest.mark.parametrize("method", ["lcf", "sebf", "bssi"])
def test_orders_keep_jobs_together_for_the_job_objective(method):
    instance = build(a=([(0, 1, 1)], {"job": "j"}), b=([(0, 1, 9)], {"job": "j"}), c=[(0, 1, 3)])
    assert order_of(instance, method) == "acb"
    assert order_of(instance, method, objective="job-completion") == "cab"


@given(cases.instances(8, 4), cases.settings())
def test_auto_is_never_worse_than_another_method(instance, settings):
    comparison = pycoflow.compare(instance, pycoflow.METHODS, **settings)
    auto, paper, *others = comparison.results
    assert not comparison.failures
    assert auto.value <= min(other.value for other in (paper, *others)) * (1 + 1e-8)
    assert auto.guarantee == paper.guarantee


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["divisible", "indivisible"])
def test_the_search_gains_and_repeats_for_a_seed(mode):
    instance = pycoflow.generate(14, 8, seed=2, load=2, depth=2, max_weight=5)
    first, second = (
        pycoflow.solve(instance, cores=3, mode=mode, seed=7, threads=n) for n in (1, 2)
    )
    assert first.completion.tolist() == second.completion.tolist()
    others = pycoflow.compare(instance, ["paper", *ORDERS], cores=3, mode=mode).results
    assert first.value < min(other.value for other in others)


def test_a_zero_gap_ends_the_search_however_long_the_limit():
    assert pycoflow.solve(build(a=[(0, 1, 2)], b=[(0, 1, 3)]), time_limit=1e6).gap == 0


@pytest.mark.parametrize("limit", [0, 0.3])
def test_a_time_limit_ends_the_search(limit):
    instance = pycoflow.generate(40, 10, seed=2, load=0)
    result = pycoflow.solve(instance, time_limit=limit, cores=2)
    assert result.value <= result.guarantee * result.lp_bound


@pytest.mark.parametrize("phase", ["bound", "search"])
def test_ctrl_c_returns_a_checked_schedule(phase):
    def interrupt(text):
        if text == phase:
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = pycoflow.solve(
            pycoflow.generate(40, 10, load=0), time_limit=1e6, progress=interrupt
        )
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.interrupted and result.lower_bound <= result.value


@given(cases.instances(8, 4), st.lists(st.floats(0, 0.999), min_size=4, max_size=4))
def test_moves_keep_predecessors_first(instance, draw):
    graph = demand_of(Problem(instance)).graph
    moved = np.empty_like(graph.order)
    shift(graph, instance.job.copy(), graph.order, np.array(draw), moved)
    rank, (earlier, later) = np.argsort(moved), instance.arcs()
    assert sorted(moved) == list(range(len(moved)))
    assert (rank[earlier] < rank[later]).all()


@given(cases.instances(12, 1, ports=1, times=st.integers(0, 30)))
def test_the_lane_model_is_exact_on_one_port(instance):
    demand = demand_of(Problem(instance))
    order = demand.graph.order
    done = evaluate(model_of(Problem(instance), demand), demand.graph, order, np.zeros_like(order))[
        1
    ]
    assert done + instance.origin == pytest.approx(oracles.list_schedule(instance, order, None))


@pytest.mark.parametrize("seed", range(6))
def test_insertion_ends_where_no_single_move_gains(seed):
    instance = pycoflow.generate(7, 4, seed=seed, load=seed % 2 * 4, max_weight=5)
    routed = Routed(problem := Problem(instance, 2, "indivisible"))
    best = routed.estimate(np.arange(7))
    for _ in range(20):
        best = swept_once(routed, best, problem.group_weight, [0, 7], False)[0]
    for here, there, core in np.ndindex(7, 7, 2):
        k, cores = best.order[here], best.core.copy()
        cores[k] = core
        moved = routed.estimate(np.insert(np.delete(best.order, here), there, k), cores)
        assert moved.value >= best.value * (1 - 1e-8)


@given(cases.instances(6, 8), st.integers(0, 40))
def test_every_style_of_placement_is_a_valid_schedule(instance, style):
    demand, count = demand_of(Problem(instance, 2)), instance.num_coflows
    plan = Plan(
        demand.graph.order,
        np.full(count, SPREAD),
        np.empty(0, "i4"),
        np.full(count, style),
        np.empty(0),
    )
    assert pycoflow.verify(instance, place(demand, plan).schedule(instance.origin), cores=2).ok


def test_threads_change_no_placement():
    instance = pycoflow.generate(200, 100, seed=1, mix=(0, 0, 1, 1))
    assert instance.num_flows > 50_000
    one, two = (
        pycoflow.solve(instance, method="sebf", cores=3, threads=n, quick_bound=True)
        for n in (1, 2)
    )
    assert one.completion.tolist() == two.completion.tolist()


def test_own_order_as_a_list_a_rule_and_a_file(save):
    instance = build(a=[(0, 1, 5)], b=[(0, 1, 1)])
    for order in (
        ["a", "b"],
        lambda given: sorted(given.coflow_ids),
        save("order", "\ufeffa\r\n\r\n b\r\n"),
    ):
        result = pycoflow.solve(instance, order=order)
        assert (result.value, result.method, result.guarantee) == (11, "order", None)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["join", "map"], 'position 1: coflow "join" is listed before its predecessor "map"'),
        (["map"], 'lacks coflow "join"'),
        (["map", "map"], "already listed"),
        (["map", "jion"], 'Did you mean "join"'),
    ],
)
def test_a_wrong_order_is_refused(order, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(build(map=[], join=([], {"after": "map"})), order=order)


def test_own_core_rule():
    instance = build(a=[(0, 1, 2), (0, 1, 0), (0, 1, 2)])

    def solve(cores, **more):
        return pycoflow.solve(instance, cores=2, method="paper", core_rule=lambda *_: cores, **more)

    assert (solve([1, 0, 1]).value, solve([0, 0, 1]).value, solve([0, 0, 1]).guarantee) == (
        4,
        2,
        None,
    )
    with pytest.raises(pycoflow.InputError, match="indivisible"):
        solve([0, 0, 1], mode="indivisible")
    with pytest.raises(pycoflow.InputError, match="from 0 to 1"):
        solve([0, 0, 2])


@pytest.mark.parametrize(
    "wrong",
    [
        {"cores": 0}, {"cores": 1.5}, {"cores": 10**6}, {"mode": "both"}, {"objective": "cct"},
        {"method": "best"}, {"seed": -1}, {"time_limit": float("nan")}, {"interval": -1},
        {"quick_bound": True}, {"threads": 0}, {"core_rule": print},
        {"order": ["a"], "method": "fifo"},
    ],
)  # fmt: skip
def test_wrong_arguments_are_refused(wrong):
    with pytest.raises(pycoflow.InputError):
        pycoflow.solve(build(a=[(0, 1, 1)]), **wrong)


def test_a_small_coflow_is_moved_ahead_of_one_that_blocks_its_uplink(facebook):
    instance = pycoflow.read(facebook)
    result = pycoflow.solve(instance, rack_size=10, oversubscription=2, against=False)
    assert result.gap < 0.11
