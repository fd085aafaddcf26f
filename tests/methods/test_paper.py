"""The paper's programs, core rules, list scheduling and guarantees."""

import numpy as np
import pytest
from hypothesis import given

import cases
import oracles
import pycoflow
from cases import build


@given(cases.instances(coflows=4), cases.settings())
def test_lp_bound_is_the_literal_programs_optimum(instance, settings):
    result = pycoflow.solve(instance, method="paper", **settings)
    assert result.lp_bound == pytest.approx(oracles.literal_lp(instance, **settings), 1e-5, 1e-7)
    assert result.lp_gap <= 1e-5


@given(cases.instances(coflows=7, flows=5), cases.settings())
def test_engine_equals_the_papers_loop(instance, settings):
    result = pycoflow.solve(instance, method="paper", **settings)
    order = np.argsort(result.priority).tolist()
    cores = oracles.papers_cores(instance, order, settings["cores"], settings["mode"])
    assert result.completion == pytest.approx(oracles.list_schedule(instance, order, cores))
    assert result.value == pytest.approx(
        oracles.value_of(instance, settings["objective"], result.completion)
    )


def test_engine_equals_the_papers_loop_with_hundreds_of_gaps():
    """Short flows first leave many gaps, which long flows then use up."""
    chance, builder = np.random.default_rng(0), pycoflow.Builder()
    for k in range(700):
        size = chance.integers(1, 4) * (1 if k < 650 else 40)
        release = int(chance.integers(3000 if k % 9 else 2))
        builder.add_coflow(k, [(*chance.integers(2, size=2), size)], release=release)
    instance = builder.build()
    result = pycoflow.solve(instance, order=range(700), quick_bound=True)
    assert result.completion == pytest.approx(oracles.list_schedule(instance, range(700), None))


@pytest.mark.parametrize("objective", cases.OBJECTIVES)
@pytest.mark.parametrize(("cores", "mode"), cases.FABRICS)
@given(instance=cases.instances(coflows=7, flows=5, sizes=cases.ROUGH, times=cases.ROUGH))
def test_value_is_within_the_guarantee(instance, cores, mode, objective):
    result = pycoflow.solve(instance, method="paper", cores=cores, mode=mode, objective=objective)
    assert result.lp_bound <= result.lower_bound <= result.value
    assert result.value <= result.guarantee * result.lp_bound * (1 + 1e-5) + 1e-9


@pytest.mark.parametrize(
    ("cores", "mode", "at_zero", "otherwise"),
    [
        (1, "divisible", 8, 10),
        (1, "indivisible", 8, 10),
        (4, "divisible", 9, 11),
        (3, "indivisible", 24, 26),
    ],
)
def test_guarantees(cores, mode, at_zero, otherwise):
    for more, factor in (({}, at_zero), ({"release": 1}, otherwise), ({"delay": 1}, otherwise)):
        instance = build(a=[(0, 1, 2)], b=([(1, 0, 1)], {"after": "a", **more}))
        assert pycoflow.solve(instance, cores=cores, mode=mode, method="paper").guarantee == factor


def test_an_unfinished_lp_widens_the_guarantee():
    instance = pycoflow.generate(200, 10, load=0, seed=1)
    exact = pycoflow.solve(instance, method="paper")
    rushed = pycoflow.solve(instance, method="paper", time_limit=0)
    assert rushed.lp_gap > 1e-3
    assert rushed.lp_bound <= exact.lp_bound <= rushed.lp_bound * (1 + rushed.lp_gap)
    assert rushed.guarantee == pytest.approx(4 * (1 + rushed.lp_gap))


@pytest.mark.parametrize("method", pycoflow.METHODS)
@given(cases.instances(sizes=cases.ROUGH, times=cases.ROUGH, origin=1.7e12), cases.settings())
def test_every_method_takes_epochs_and_sizes_far_apart(method, instance, settings):
    result = pycoflow.solve(instance, method=method, **settings)
    assert result.lower_bound <= result.value
    assert pycoflow.verify(instance, result.segment_frame(), **settings).violations == ()


@pytest.mark.parametrize("method", pycoflow.METHODS)
@pytest.mark.parametrize("objective", cases.OBJECTIVES)
def test_nothing_to_send(method, objective):
    settings = {"method": method, "objective": objective, "cores": 2}
    assert pycoflow.solve(build(), **settings).value == 0
    result = pycoflow.solve(
        build(a=([], {"release": 2}), b=([], {"after": "a", "delay": 3})), **settings
    )
    assert (result.completion.tolist(), result.gap) == ([2, 5], 0)


def test_epochs_cost_no_precision():
    def at(origin):
        late = ([(0, 1, 1e-3), (0, 2, 1e6)], {"release": origin + 1})
        return pycoflow.solve(build(a=([(0, 1, 3e-3)], {"release": origin}), b=late))

    assert at(1.7e12).cct.tolist() == at(0).cct.tolist()
