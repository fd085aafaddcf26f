"""The bounds that improve with effort, `--gap`, and exact answers for small instances."""

import itertools
import json
import random

import highspy
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from cases import build
from each_bound import proven
from pycoflow.bounds.prices.ascent import LinkPrices
from pycoflow.bounds.slices.branching import least_cover
from pycoflow.bounds.slices.simplex import Program
from pycoflow.methods.options import Options
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.colouring import in_matchings
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.steps.batches import Batches
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("objective", cases.OBJECTIVES)
@pytest.mark.parametrize(
    ("cores", "mode"), [(1, "divisible"), (2, "divisible"), (2, "indivisible")]
)
@given(instance=cases.instances(coflows=3, flows=2, ports=2))
def test_no_bound_exceeds_the_true_optimum_and_gap_zero_finds_it(instance, cores, mode, objective):
    assume(np.count_nonzero(instance.flow_size) <= (6 if cores == 1 else 3))
    settings = {"cores": cores, "mode": mode, "objective": objective}
    optimum = oracles.true_optimum(instance, **settings)
    assert max(proven(cases.problem(instance, **settings)).values(), default=0) <= optimum + 1e-6
    result = pycoflow.solve(instance, **settings, gap=0)
    assert result.value == pytest.approx(optimum, abs=1e-6) and not result.gap


@given(cases.instances(12, 4, sizes=cases.ROUGH, times=cases.ROUGH), cases.settings())
def test_no_bound_exceeds_a_checked_schedule(instance, settings):
    best = pycoflow.solve(instance, **settings).value
    bounds = proven(cases.problem(instance, **settings), [0.05])
    assert max(bounds.values(), default=0) <= best * (1 + 1e-9), bounds


@pytest.mark.parametrize("seed", range(25))
def test_the_cover_search_equals_trying_every_subset(seed):
    chance = np.random.default_rng(seed)
    count, height = chance.integers(2, 11, 2)
    rows = chance.random((height, count)) * (chance.random((height, count)) < 0.7) + 1e-3
    rows = np.minimum(rows / (rows.sum(axis=1) * chance.uniform(0.1, 0.7, height))[:, None], 1)
    rows, need = np.c_[rows, np.ones(height)], np.ones(height)
    if seed % 2:  # Precedence: the second column goes with the first.
        rows, need = np.r_[rows, [[-1, 1, *[0] * (count - 1)]]], np.append(need, 0)
    cost = np.append(chance.integers(1, 6, count), 1e5)
    subsets = np.array(list(itertools.product((0, 1), repeat=count + 1)))
    least = (subsets @ cost)[(subsets @ rows.T >= need - 1e-12).all(axis=1)].min()

    def search(work):
        program, history = Program(rows, rows.T.copy(), need, cost), np.zeros((count + 1, 4))
        return least_cover(program, 0 * need, history, 1e6, 1.0, work, np.zeros(1))

    whole, root, lp = search(1e8), search(0), highspy.Highs()
    assert whole.solved and whole.cost == least == np.ceil(whole.bounds[0])
    lp.silent()
    columns = [lp.addVariable(ub=1, obj=price) for price in cost]
    for row, bound in zip(rows, need, strict=True):
        lp.addConstr(lp.qsum(a * u for a, u in zip(row.tolist(), columns, strict=True)) >= bound)
    lp.run()
    assert root.bounds[0] == pytest.approx(lp.getInfo().objective_function_value)


@pytest.mark.parametrize(
    ("name", "instance", "settings", "optimum"),
    [
        # Preempting for a shorter coflow gains only if it is shorter than what is left.
        ("time slices", build(a=[(0, 1, 10)], b=([(0, 1, 4)], {"release": 8})), {}, 24),
        # The two ports want opposite orders.
        ("shared order", build(a=[(0, 0, 4), (1, 1, 1)], b=[(0, 0, 1), (1, 1, 4)]), {}, 9),
        # Two of three share a core.
        (
            "tiers",
            build(a=[(0, 1, 4)], b=[(0, 1, 5)], c=[(0, 1, 6)]),
            {"cores": 2, "mode": "indivisible"},
            19,
        ),
    ],
)
def test_each_bound_is_tight_where_it_should_be(name, instance, settings, optimum):
    bound = proven(cases.problem(instance, **settings), [3])[name, 3]
    assert optimum * 0.99 <= bound <= optimum


def test_the_example_closes_beyond_any_order(command, example):
    summary = json.loads(command("solve", example, "--cores", 2, "--gap", "2%", "--json")[1])
    assert summary["gap"] <= 0.02 and summary["bound_by"] == "exact search"
    assert summary["value"] < 60_800  # The best list schedule that the search finds.
    assert summary["gap"] == pytest.approx(
        (summary["value"] - summary["base"]) / (summary["lower_bound"] - summary["base"]) - 1
    )


def test_a_gap_that_cannot_be_reached_ends_too_and_helps_any_method():
    instance = pycoflow.generate(25, 6, seed=1, mix=(1, 1, 0, 0), load=2)
    plain, asked = (pycoflow.solve(instance, method="fair", gap=gap) for gap in (None, 0))
    assert plain.value == asked.value and plain.bound_by == "linear program"
    assert plain.lower_bound < asked.lower_bound < asked.value


@pytest.mark.parametrize("wrong", ["tight", -1, "1%%", float("nan")])
def test_a_wrong_gap_is_refused(pipeline, wrong):
    with pytest.raises(pycoflow.InputError, match="gap"):
        pycoflow.solve(pipeline, gap=wrong)


def test_compare_and_sweep_share_the_best_bound(pipeline, example, save, tmp_path):
    alone = pycoflow.solve(pipeline, method="fair").lower_bound
    fair, auto = pycoflow.compare(pipeline, ["fair", "auto"]).results
    assert fair.lower_bound == auto.lower_bound > alone and fair.gap > auto.gap
    quick, asked = (
        pycoflow.compare(pipeline, ["fair", "sebf"], **more).results[0]
        for more in ({"quick_bound": True}, {"gap": "1%"})
    )
    assert quick.bound_by == "paths" and quick.lower_bound < alone < asked.lower_bound
    plan = save("plan.toml", f'methods = ["fair", "auto"]\ninputs = [{json.dumps(str(example))}]')
    runs = pycoflow.sweep(plan, tmp_path, workers=0)
    assert runs["lower_bound"].to_list() == [auto.lower_bound] * 2
    assert runs["gap"].to_list() == pytest.approx([fair.gap, auto.gap])
    plan.write_text("quick_bound = true\n" + plan.read_text().replace(', "auto"', ""))
    assert pycoflow.sweep(plan, tmp_path, workers=0)["bound_by"].to_list() == ["paths"]


@pytest.mark.parametrize(("hosts", "cores"), [(8, 4), (8, 1), (7, 3), (12, 2), (20, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_an_all_to_all_is_optimal_in_any_order_of_rows(hosts, cores, seed):
    chance, pairs = random.Random(seed), list(itertools.permutations(range(hosts), 2))
    chance.shuffle(pairs)
    rounds = -(-(hosts - 1) // cores)
    equal = pycoflow.solve(build(a=[(*pair, 10) for pair in pairs]), cores=cores)
    assert (equal.value, equal.gap) == (10 * rounds, 0)
    near = build(a=[(*pair, chance.uniform(9.8, 10)) for pair in pairs])
    assert pycoflow.solve(near, cores=cores).value <= 10 * rounds


@given(cases.instances(3, 30, ports=5, sizes=st.just(1)))
def test_colours_are_matchings_and_as_few_as_can_be(instance):
    demand, colour = in_matchings(demand_of(Problem(instance)))
    for k, (low, high) in enumerate(itertools.pairwise(demand.flows.start)):
        for ends in demand.flows.path.T:
            assert len(set(zip(ends[low:high], colour[low:high], strict=True))) == high - low
        assert len(set(colour[low:high])) == demand.bottleneck[k]


def test_changes_in_batches_improve_a_placement_over_several_cores():
    problem = Problem(pycoflow.generate(150, 30, seed=2), 4)
    unrefined = SearchParameters(left_out=frozenset({"polish", "anneal", "whole program"}))
    state = Run(Routed(problem), Options(quick_bound=True), Clock(), parameters=unrefined).state
    before = state.placed.value
    Batches().run(state, WorkBudget(Clock(), 0.5))
    assert state.placed.value < before


def test_a_long_limit_first_gets_what_the_default_gets():
    instance = pycoflow.generate(30, 8, seed=4, mix=(1, 1, 0, 0), load=2)
    default = pycoflow.solve(instance, cores=2)
    longer = pycoflow.solve(instance, cores=2, time_limit=1e6, gap=default.gap)
    assert (longer.value, longer.lower_bound) == (default.value, default.lower_bound)


@pytest.mark.parametrize("seed", range(6))
def test_prices_hold_where_only_the_wide_coflows_buy_as_a_whole(seed, monkeypatch):
    monkeypatch.setattr("pycoflow.bounds.prices.model._MOST_FLOWS", 1)
    sizes = np.random.default_rng(seed).integers(1, 9, 6).tolist()
    instance = build(
        wide=([(0, 1, size) for size in sizes[:3]], {"weight": 2}),
        narrow=[(0, 1, sizes[3]), (1, 0, sizes[4])],
        last=([(0, 1, sizes[5])], {"after": ["narrow"] * (seed % 2)}),
    )
    optimum = pycoflow.solve(instance, cores=2, gap=0)
    problem = cases.problem(instance, 2)
    prices = LinkPrices(problem, demand_of(problem))
    prices.advance(0.1, optimum.completion, Clock(), 1)
    assert optimum.gap == 0 and 0.7 * optimum.value < prices.bound <= optimum.value * (1 + 1e-9)
